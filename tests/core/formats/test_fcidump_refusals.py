"""A faulty FCIDUMP gets one line that names the file, the line and the cause."""

import bz2
import gzip
import lzma
import os
import random
import re
import tracemalloc

import pytest

from pylambdaci._formats import text as _text
from pylambdaci._formats.fcidump import body as _body
from pylambdaci._formats.fcidump import read_fcidump
from pylambdaci._runtime.errors import InputError, TooLargeError

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "&FCI NORB=2,\nNELEC=2,\nMS2=0,\nORBSYM=1,5,\nISYM=1,\n&END\n"
TWO_BODY = "0.67 1 1 1 1\n0.18 2 1 2 1\n0.66 2 2 1 1\n0.69 2 2 2 2\n"  # lines 7 to 10
ONE_BODY = "-1.25 1 1 0 0\n-0.47 2 2 0 0\n"
CONSTANT = "0.71 0 0 0 0\n"
VALID = HEADER + TWO_BODY + ONE_BODY + CONSTANT
COMPRESSORS = [
    lambda data: gzip.compress(data, mtime=0),
    lambda data: bz2.compress(data, 1),
    lambda data: lzma.compress(data, preset=0),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "FCIDUMP"


def refusal(path, content, kind=InputError, **keywords):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(kind) as caught:
        read_fcidump(path, **keywords)
    assert_well_formed(path, caught.value)
    return str(caught.value)


def assert_well_formed(path, error):
    assert re.fullmatch(rf"{re.escape(str(path))}, line [1-9]\d*: [ -~]{{20,1000}}\.", str(error))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (VALID, "", 1, "empty"),
        ("&FCI", "", 1, "No line starts with &FCI"),
        ("&END", "", 1, "has not ended"),
        ("NORB=2,", "", 1, "lacks NORB"),
        ("NORB=2", "NORB=0", 1, "NORB is 0"),
        ("NORB=2", "NORB=2001", 1, "from 1 to 2000"),
        ("NORB=2", "NORB=" + "9" * 5000, 1, "whole numbers"),
        ("NELEC=2", "NELEC=2.5", 2, "whole numbers"),
        ("NELEC=2", "NELEC=1,1", 2, "2 values"),
        ("NELEC=2", "NELEC=", 2, "0 values"),
        ("NELEC=2", "NELEC=6", 2, "NELEC is 6"),
        ("NELEC=2", "NELEC=-2", 2, "NELEC is -2"),
        ("NELEC=2", "=2", 2, "KEY=value"),
        ("MS2=0", "MS2=1", 3, "MS2=1 is impossible for NELEC=2"),
        ("MS2=0", "MS2=-4", 3, "MS2=-4 is impossible"),
        ("ISYM=1", "MS2=2", 5, "given twice"),
        ("ISYM=1", "UHF=.TRUE.", 5, "unrestricted"),
        ("ISYM=1", "uhf=t", 5, "unrestricted"),
        ("ISYM=1", "IUHF=1", 5, "unrestricted"),
        ("ISYM=1", "TREL=.TRUE.", 5, "complex"),
        ("ISYM=1", "ISYM=9", 5, "ISYM is 9"),
        ("1,5,\nISYM=1", "0,5,\nISYM=5", 5, "ROOT_IRREP"),
        ("ORBSYM=1,5", "ORBSYM=1", 4, "1 labels.*--ignore-symmetry"),
        ("ORBSYM=1,5", "ORBSYM=1,5,1", 4, "3 labels"),
        ("ORBSYM=1,5", "ORBSYM=0,8", 4, "fit neither.*--ignore-symmetry"),
        ("ORBSYM=1,5", "ORBSYM=-1,5", 4, "fit neither"),
        ("ORBSYM=1,5", "ORBSYM=999999999*1", 4, "too many"),
        ("ORBSYM=1,5", "ORBSYM(2)=5", 4, "KEY=value"),
        (ONE_BODY, "", 11, "one-electron integral of orbital 1"),
        ("-0.47 2 2 0 0\n", "", 12, "one-electron integral of orbital 2"),
        (TWO_BODY + ONE_BODY, "", 7, "one-electron integral"),
        ("-0.47 2 2 0 0\n" + CONSTANT, "", 11, "without the constant.*orbital 2"),
        (ONE_BODY + CONSTANT, "", 10, "without the constant.*orbital 1"),
        (CONSTANT, "0.71 0 0", 13, "cut short"),
        (CONSTANT, "7.1e", 13, "cut short"),
        (CONSTANT, CONSTANT + VALID, 14, "not an integral"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faulty_file(path, old, new, line, cause):
    assert re.search(f"line {line}: .*{cause}", refusal(path, VALID.replace(old, new)))


@pytest.mark.parametrize("chunk_bytes", [7, _text.CHUNK_BYTES])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.1 3 1 1 1", "out of range"),
        ("0.1 1 1 -1 1", "out of range"),
        ("0.1 1 1.5 1 1", "out of range"),
        ("0.1 1 nan 1 1", "out of range"),
        ("0.1 4294967297 1 1 1", "out of range"),
        ("0.1 1 0 1 0", "from 1"),
        ("0.1 0 0 1 1", "from 1"),
        ("0.1 1 1 1 0", "from 1"),
        ("NaN 1 1 1 1", "NaN"),
        ("-Infinity 1 1 0 0", "infinity"),
        ("1e999 0 0 0 0", "overflow"),
        ("******** 1 1 1 1", "overflow"),
        ("(0.1,0.2) 1 1 1 1", "complex"),
        ("( 0.1 , 0.2 ) 1 1 1 1", "complex"),
        ("0.1 0.2 1 1 1 1", "complex"),
        ("0.1+0.2j 1 1 1 1", "complex"),
        ("0,1 1 1 1 1", "decimal comma"),
        ("0.1 1 1 1", "cut short"),
        ("1_0 1 1 1 1", "not an integral"),
        ("0.1 1 1\0 1 1", "not an integral"),
        ("0.1 2 1 1 1", "ORBSYM contradicts.*ignore_symmetry"),
        ("0.1 2 1 0 0", "ORBSYM contradicts.*--ignore-symmetry"),
    ],
)
def test_faulty_line(path, monkeypatch, text, cause, chunk_bytes):
    monkeypatch.setattr(_text, "CHUNK_BYTES", chunk_bytes)
    content = VALID.replace(ONE_BODY, f"\n# note\n{text}\n{ONE_BODY}").replace("\n", "\r\n")
    assert re.search(f"line 13: .*{cause}", refusal(path, content))


@pytest.mark.parametrize("chunk_bytes", [7, _text.CHUNK_BYTES])
@pytest.mark.parametrize("value", ["0.0", "0.3"])
@pytest.mark.parametrize("indices", ["1 1 2 2", "1 2 2 1", "2 2 0 0", "0 0 0 0"])
def test_duplicates_that_disagree(path, monkeypatch, indices, value, chunk_bytes):
    monkeypatch.setattr(_text, "CHUNK_BYTES", chunk_bytes)
    line = f"{value} {indices}\n"
    for content in (VALID + line, VALID.replace(HEADER, HEADER + line)):
        assert "unrestricted or complex" in refusal(path, content)


@pytest.mark.parametrize(
    "parts",
    [
        (TWO_BODY, ONE_BODY, CONSTANT),
        (CONSTANT, ONE_BODY, TWO_BODY),
        (CONSTANT, TWO_BODY, ONE_BODY),
        (TWO_BODY, CONSTANT, ONE_BODY),
    ],
    ids=["constant last", "two-body last", "one-body last", "constant between"],
)
def test_every_truncation(path, parts, caplog):
    content = HEADER + "".join(parts).rstrip()
    for length in range(len(content)):
        if content[:length].rstrip() != (HEADER + TWO_BODY + ONE_BODY).rstrip():
            refusal(path, content[:length])
    path.write_text(content)
    assert read_fcidump(path).constant == 0.71
    assert not caplog.text


def test_a_cut_that_cannot_be_told_is_warned_of(path, caplog):
    path.write_text(HEADER + TWO_BODY + ONE_BODY)
    assert read_fcidump(path).constant == 0
    assert "no constant line" in caplog.text
    path.write_text(HEADER + CONSTANT + ONE_BODY + "0.67 1 1 1 1\n0.69 2 2 2 2\n0.66 2 2 1 1\n")
    read_fcidump(path)
    assert "move the constant to its end" in caplog.text


@pytest.mark.parametrize("compress", COMPRESSORS, ids=["gzip", "bzip2", "xz"])
def test_every_truncation_of_a_compressed_file(path, compress):
    content = compress(VALID.encode())
    for length in range(6, len(content)):
        assert "cut short" in refusal(path, content[:length])


def test_undeclared_spin_orbitals(path):
    text = "&FCI NORB=4,NELEC=2 /\n0.18 3 1 3 1\n0.18 4 2 4 2\n"
    text += "".join(f"0.7 {p} {p} {p} {p}\n-1 {p} {p} 0 0\n" for p in range(1, 5))
    assert "opposite spins" in refusal(path, text + "0.7 2 2 1 1\n" + CONSTANT)
    path.write_text(text + "0.01 2 2 1 1\n" + CONSTANT)  # two molecules far apart
    assert read_fcidump(path).num_orbitals == 4


def test_size_is_refused_from_the_header(path):
    tracemalloc.start()
    message = refusal(path, "&FCI NORB=2000,NELEC=2 /\n", TooLargeError, memory=10**9)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "need 32 TB, but the limit is 1 GB" in message  # 8 bytes for each of 2,001,000² pairs
    assert peak < 5e6
    refusal(path, "&FCI NORB=2000,NELEC=2 /\n", TooLargeError)


def test_memory_limit_is_exact(path):
    needed = 8 * (2**2 + 1**2)  # the pairs 11 and 22 are symmetric, and 21 is not
    refusal(path, VALID, TooLargeError, memory=needed - 1)
    read_fcidump(path, memory=needed)


def test_failed_allocation(path, monkeypatch):
    def refuse(*_, **keywords):
        raise MemoryError

    monkeypatch.setattr(_body, "empty_packed", refuse)
    assert "machine refuses" in refusal(path, VALID, TooLargeError)


@pytest.mark.parametrize(
    ("start", "filling", "cause"),
    [
        ("", "\0", "longer than 1,000,000"),
        (HEADER, "1", "longer than 1,000,000"),
        ("", "text " * 19 + "text\n", "No line starts with &FCI"),
        ("&FCI\n", " " * 99 + "\n", "has not ended"),
        (VALID, " " * 999 + "\n", "far longer"),
    ],
    ids=["zeros", "endless line", "endless title", "endless header", "endless body"],
)
def test_decompression_bombs(path, start, filling, cause):
    megabyte = gzip.compress(filling.encode() * (10**6 // len(filling)))
    assert cause in refusal(path, gzip.compress(start.encode()) + megabyte * 1000)


@pytest.mark.parametrize("name", ["missing", ".", "two\nlines", "nul\0"])
def test_unreadable_path(tmp_path, name):
    with pytest.raises(InputError, match=r"\A.*Check the path\.\Z"):
        read_fcidump(tmp_path / name)


def mutated(generator, content):
    pieces = [
        *(bytes([byte]) for byte in b"\0\r\n\t ,=*/&$!#'\"().-+0129eDj\xff"),
        *b"NORB= ORBSYM= MS2= ISYM= UHF= &END nan 1e308 -1e308 99999999999999999999 9999*".split(),
        *(character.encode() for character in "\ufeff\u2028\x85\x1c٣²ſ"),
    ]
    for _ in range(generator.randint(1, 3)):
        start, source = (generator.randint(0, len(content)) for _ in range(2))
        options = [b"", generator.randbytes(1), content[source : source + 30]]
        insertion = generator.choice(generator.choice([pieces, options]))
        content = content[:start] + insertion + content[start + generator.choice([0, 1, 1, 9]) :]
    return content


def test_fuzz(path):
    """Set FCIDUMP_FUZZ_CASES for a longer run."""
    generator = random.Random(0)
    for _ in range(int(os.environ.get("FCIDUMP_FUZZ_CASES", "600"))):
        content = VALID.encode(generator.choice(["utf-8"] * 8 + ["utf-16", "utf-32"]))
        if generator.random() < 0.2:
            content = generator.choice(COMPRESSORS)(content)
        path.write_bytes(mutated(generator, content))
        try:
            integrals = read_fcidump(path, ignore_symmetry=generator.random() < 0.3, memory=10**7)
        except InputError as error:
            assert_well_formed(path, error)
            continue
        h, g = integrals.one_body(), integrals.two_body()
        assert (h == h.T).all()
        assert (g == g.transpose(2, 3, 0, 1)).all()
        assert abs(h).sum() + abs(g).sum() + abs(integrals.constant) < float("inf")
