"""The text file of determinants: as people write it, and damaged."""

import gzip
import random
import re
import tracemalloc

import numpy as np
import pytest

import twin
from pylambdaci import InputError, TooLargeError, solve
from pylambdaci._formats import read_determinants

PAIRS = [(0b00111, 0b00011), (0b01011, 0b00101), (0b10101, 0b10001)]
PLAIN = "".join(f"{a:05b} {b:05b}\n" for a, b in PAIRS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "list.txt"


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    listing = read_determinants(path, 5).listing
    return list(zip(listing.alpha[:, 0].tolist(), listing.beta[:, 0].tolist()))


def lines(template):
    return "".join(template.format(a=f"{a:05b}", b=f"{b:05b}") for a, b in PAIRS)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.rstrip(),
        lines("{b}{a}\n"),
        lines('"{b}{a}": 120,\r\n'),
        lines("  {a} | {b}  -1.5D-03 # a remark\r\r"),
        "Samples of 2026\nalpha;beta;weight\n" + lines("{a};{b};0,25;checked\n") + ";;\n",
        "beta,alpha\n" + lines("{b},{a}\n"),
        "beta,alpha\nbits,bits\n" + lines("{b},{a}\n"),
        "alpha,beta,count\n,,-\n" + PLAIN,
        "10 lowest determinants\n" + PLAIN,
        lines("{a} {b} the Hartree-Fock reference, or an excitation of it\n"),
        lines("{b}{a} the Hartree-Fock reference, or an excitation of it\n"),
        "".join(f"{a:#b} {b:#b}\n" for a, b in PAIRS),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-8-sig"),
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
)
def test_spellings(path, content):
    assert read(path, content) == PAIRS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no determinant"),
        (PLAIN + "111 11\n", "line 4: '111 11' is no determinant"),  # a spreadsheet lost the zeros
        (PLAIN + "00111\n", "line 4"),
        (PLAIN + "the end\n", "line 4"),
        (PLAIN.replace("\n", " ", 1), "line 1"),
        ("0001100111 0001100111\n", "line 1"),
        ("00011O0111\n" + PLAIN, "line 1"),
        ("00111 00021\n", "line 1"),
        ("111 11 Hartree-Fock reference\n" + PLAIN, "line 1"),
        ("00011O0111 Hartree-Fock reference\n" + PLAIN, "line 1"),
        ("Hartree-Fock reference: 00111 00011\n" + PLAIN, "line 1"),
        ("0b100111 0b11\n", "line 1"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "damaged or cut short"),
    ],
)
def test_refusals(path, content, message):
    with pytest.raises(InputError, match=f"^{path}.*{message}"):
        read(path, content)


def test_a_wrong_count_is_traced_to_its_line(path):
    integrals = twin.random_model(5, 3, 2).integrals()
    with pytest.raises(InputError, match="Cannot read"):
        solve(integrals, determinants=path)
    path.write_text("# samples\n\n" + PLAIN * 9000 + "00111 00111\n")
    with pytest.raises(InputError, match="line 27003: there are 3 alpha and 3 beta electrons"):
        solve(integrals, determinants=path)


def test_the_strings_of_python_and_pyscf_are_read():
    listing = read_determinants((["0b111", "0b10101"], ["0b0", "0b11"]), 5).listing
    assert (listing.alpha.ravel().tolist(), listing.beta.ravel().tolist()) == ([7, 21], [0, 3])
    with pytest.raises(InputError, match=r"row 1 .* is '0b100000'"):
        read_determinants((["0b1", "0b100000"], ["0b1", "0b1"]), 5)


@pytest.mark.parametrize("size", [5, 70])
def test_repeats_are_dropped_as_they_are_read(path, monkeypatch, size):
    monkeypatch.setattr("pylambdaci._formats.lists.distinct.BATCH", 7)
    monkeypatch.setattr("pylambdaci._formats.text.CHUNK_BYTES", 300)
    generator, strings = random.Random(0), [1 << size - 1, 1 << size - 2, 1, 2, 4]
    pairs = [tuple(generator.choices(strings, k=2)) for _ in range(300)]
    path.write_text("".join(f"{a:0{size}b} {b:0{size}b}\n" for a, b in pairs))
    (alpha, beta, *indices), _, numbers = read_determinants(path, size)[:3]
    assert len(numbers) < 35
    first_lines = {}
    for a, b, line in zip(*indices, numbers):
        pair = tuple(int.from_bytes(words.tobytes(), "little") for words in (alpha[a], beta[b]))
        first_lines.setdefault(pair, line)
    assert first_lines == {pair: pairs.index(pair) + 1 for pair in pairs}


def test_a_long_list_is_read_or_refused_within_the_memory():
    repeats, distinct, limit = np.arange(3_000_000) % 3, np.arange(3_000_000), 30_000_000
    tracemalloc.start()
    try:
        read_determinants((repeats, repeats), 30, limit)
        with pytest.raises(TooLargeError, match="distinct determinants"):
            read_determinants((distinct, distinct), 30, limit)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_a_long_list_keeps_its_energy_its_rows_and_the_limit():
    model = twin.random_model(5, 3, 2)
    alpha, beta = np.tile(np.array(PAIRS).T, 30_000)
    expected = twin.spectrum(model, [a | b << 5 for a, b in PAIRS])[0][0]
    result = solve(model.integrals(), determinants=(alpha, beta), multiplicity=0)
    assert result.energy == pytest.approx(expected, abs=1e-9)
    for wrong, message in ((0b111, "there are 3 alpha and 3 beta"), (0b100001, "the beta string")):
        beta[[80_000, 85_000]] = wrong
        with pytest.raises(InputError, match=f"row 80000 .*{message}"):
            solve(model.integrals(), determinants=(alpha, beta))
    many = np.arange(1 << 20) >> 10, np.arange(1 << 20) % 1024
    with pytest.raises(TooLargeError, match="distinct determinants"):
        solve(twin.random_model(10, 3, 2).integrals(), determinants=many, memory="100MB")


def test_a_damaged_file_is_refused_or_read_as_it_stands(path):
    generator, outcomes = random.Random(0), set()
    for _ in range(400):
        data = bytearray(PLAIN.encode() * 2)
        for _ in range(generator.randint(1, 3)):
            start = generator.randrange(len(data))
            new = generator.choices(b"0011  \n\r\t,;#2ex-.\0\xff", k=generator.randint(0, 2))
            data[start : start + generator.randint(0, 2)] = bytes(new)
        try:
            found = read(path, bytes(data))
        except InputError as error:
            outcomes.add(str(error).isprintable() and "refused")
            continue
        expected = []
        for line in re.split(rb"[\r\n]", re.sub(rb"#[^\r\n]*", b"", data)):
            if match := re.match(rb"[ \t,;]*([01]{5})([ \t,;]*)([01]{5})", line):
                first, second = int(match[1], 2), int(match[3], 2)
                expected.append((first, second) if match[2] else (second, first))
        assert found == expected, data
        outcomes.add("read")
    assert outcomes == {"read", "refused"}
