"""The text file of determinants: as people write it, and damaged."""

import gzip
import random
import re

import pytest

import twin
from pylambdaci import InputError, solve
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
