"""FCIDUMP files in every spelling give back the arrays that they were made from."""

import bz2
import dataclasses
import gzip
import itertools
import lzma
import os
import re
import threading
import tracemalloc

import numpy as np
import pytest

from pylambdaci._formats import text as _text
from pylambdaci._formats.fcidump import read_fcidump, write_fcidump
from pylambdaci._integrals import Integrals
from pylambdaci._runtime.errors import InputError

IRREPS = (0, 1, 0, 2, 3)
HEADER = " &FCI NORB=5,NELEC=4,MS2=2,\n  ORBSYM=1,2,1,3,4,\n  ISYM=2,\n &END\n"
CONSTANT = 1.25


def arrays(irreps=IRREPS):
    """Random integrals with the symmetry of real orbitals of these irreps."""
    random, size = np.random.default_rng(1), len(irreps)
    h, g = random.normal(size=(size,) * 2), random.normal(size=(size,) * 4)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        g = g + g.transpose(axes)
    pairs = np.bitwise_xor.outer(irreps, irreps)
    return (h + h.T) * (pairs == 0), g * np.equal.outer(pairs, pairs)


def body(irreps=IRREPS, fold=8):
    h, g = arrays(irreps)
    lines = []
    for p, q, r, s in np.argwhere(g):
        if fold == 1 or (p >= q and r >= s and (fold == 4 or (p, q) >= (r, s))):
            lines.append(f"{g[p, q, r, s]:.16E} {p + 1} {q + 1} {r + 1} {s + 1}\n")
    lines += [
        f"{h[p, q]:.16E} {p + 1} {q + 1} 0 0\n" for p, q in np.argwhere(h) if fold < 8 or p >= q
    ]
    return "".join(lines) + f"{CONSTANT} 0 0 0 0\n"


def assert_same(integrals, irreps=IRREPS):
    h, g = arrays(irreps)
    np.testing.assert_array_equal(integrals.one_body(), h)
    np.testing.assert_array_equal(integrals.two_body(), g)
    assert integrals.constant == CONSTANT


@pytest.fixture
def path(tmp_path):
    return tmp_path / "FCIDUMP"


@pytest.fixture
def read(path):
    def read(content, **keywords):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_fcidump(path, **keywords)

    return read


@pytest.mark.parametrize("fold", [8, 4, 1])
def test_permutations(read, fold):
    assert_same(read(HEADER + body(fold=fold)))


def test_lines_in_any_order(read):
    lines = body(fold=1).splitlines(keepends=True)
    np.random.default_rng(2).shuffle(lines)
    assert_same(read(HEADER + "".join(lines)))


SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "lower case": str.lower,
    "tabs": lambda text: text.replace(" ", "\t"),
    "commas": lambda text: re.sub(r"(?<=\d) ", ",", text),
    "semicolons": lambda text: re.sub(r"(?<=\d) ", "; ", text),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n\n"),
    "no last line end": str.rstrip,
    "D exponents": lambda text: re.sub(r"E(?=[+-])", "D", text),
    "d exponents": lambda text: re.sub(r"E(?=[+-])", "d", text),
    "exponents without a letter": lambda text: re.sub(r"E([+-])", r"\g<1>0", text),
    "typeset": lambda text: text.replace("-", "\u2212").replace(" ", "\xa0"),
    "title": lambda text: "Water, 1/2 Å\n" + text,
    "comments": lambda text: text.replace("\n", " ! a/b\n# Å=1\n"),
    "legacy code page": lambda text: ("! Å\n" + text + "# é\n").encode("cp1252"),
    "end mark of DOS": lambda text: text + "\x1a",
    "orbital energies": lambda text: text.replace("1.25 0", "9.0 1 0 0 0\n1.25 0") + "7 2 0 0 0\n",
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in parts": lambda text: b"".join(gzip.compress(t.encode()) for t in (text[:3], text[3:])),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
    "gzip of UTF-16": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.parametrize("chunk_bytes", [37, _text.CHUNK_BYTES])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(read, monkeypatch, name, chunk_bytes):
    monkeypatch.setattr(_text, "CHUNK_BYTES", chunk_bytes)
    integrals = read(SPELLINGS[name](HEADER + body()))
    assert_same(integrals)
    assert (integrals.num_electrons, integrals._system.irrep) == ((3, 1), 1)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings(read, encoding, mark):
    assert_same(read((mark + HEADER + body()).encode(encoding)))


@pytest.mark.parametrize(
    "header",
    [
        "&FCI NORB=5,NELEC=4,MS2=2,ORBSYM=1,2,1,3,4,ISYM=2 /",
        "&fci norb = 5 nelec = 4 ms2 = 2\n orbsym = 1 2 1\n 3 4\n isym = 2\n&end",
        "$FCI\nISYM=2,\nUHF=.FALSE.,\nORBSYM=1,2,1,3,4\nMS2=-2,\nNELEC=4,\nNORB\n=\n5,\n$END",
        "&FCI NORB=5,NELEC=4,MS2=+2,ORBSYM=1*1,2,1,3,4,995*0,ISYM=2,IUHF=0,TREL=F,\n/",
        "&FCI NORB=5,PNTGRP=C2v,NOTE='a/b=c',NELEC=4,OCC(1)=2,MS2=2,ORBSYM=1,2,1,3,4,ISYM=2,&",
    ],
)
def test_headers(read, header):
    integrals = read(header + "\n" + body())
    assert_same(integrals)
    assert (integrals.num_electrons, integrals._system.irrep) == ((3, 1), 1)


@pytest.mark.parametrize(("electrons", "expected"), [(0, (0, 0)), (3, (2, 1)), (10, (5, 5))])
def test_without_ms2_the_spin_is_lowest(read, electrons, expected):
    assert read(f"&FCI NORB=5,NELEC={electrons} /\n" + body()).num_electrons == expected


@pytest.mark.parametrize(
    ("keys", "irreps", "irrep", "first_label"),
    [
        ("ORBSYM=1,2,1,3,4,ISYM=4", IRREPS, 3, "1"),
        ("ORBSYM=3*1,2*8,ISYM=0", (0, 0, 0, 7, 7), None, "1"),
        ("ORBSYM=1,2,1,3,4", IRREPS, None, "1"),
        ("ORBSYM=5*1,ISYM=1", (0,) * 5, 0, "1"),
        ("ISYM=1", (0,) * 5, 0, "1"),
        ("ORBSYM=0,1,0,2,3,ISYM=1", IRREPS, None, "0"),
        ("ORBSYM=0,11,10,2,23,ISYM=1", IRREPS, None, "0"),
        ("ORBSYM=5,2,3,4,5,ISYM=1", (5, 2, 3, 4, 5), None, "0"),  # the π space of benzene
    ],
)
def test_symmetry_labels(read, keys, irreps, irrep, first_label):
    integrals = read(f"&FCI NORB=5,NELEC=4,MS2=2,{keys} /\n" + body(irreps))
    assert_same(integrals, irreps)
    system = integrals._system
    assert tuple(system.orbital_irreps) == irreps
    assert (system.irrep, system.irrep_labels[0], system.occupation) == (irrep, first_label, None)
    assert len(system.irrep_labels) == 8


def test_second_reading_of_a_compressed_file(read):
    irreps = (5, 2, 3, 4, 5)
    text = "&FCI NORB=5,NELEC=4,ORBSYM=5,2,3,4,5 /\n" + body(irreps)
    assert_same(read(gzip.compress(text.encode())), irreps)


@pytest.mark.parametrize("labels", ["1,2,2,3,4", "1,2", "-1,9,x"])
def test_ignore_symmetry(read, labels):
    text = HEADER.replace("1,2,1,3,4", labels) + body()
    with pytest.raises(InputError, match="ORBSYM"):
        read(text)
    integrals = read(text, ignore_symmetry=True)
    assert_same(integrals)
    assert integrals._system.irrep is None
    assert not integrals._system.orbital_irreps.any()


def test_forbidden_noise_is_dropped(read):
    assert_same(read(HEADER + "2e-7 2 1 1 1\n-1e-12 2 1 0 0\n" + body()))


def test_rounded_duplicates_leave_the_integrals_symmetric(read):
    text = "&FCI NORB=2,NELEC=2 /\n.5 1 1 2 2\n.5000002 2 2 1 1\n-1 2 1 0 0\n0 0 0 0 0\n"
    g = read(text).two_body()
    assert g[0, 0, 1, 1] == g[1, 1, 0, 0] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(("hopping", "repulsion"), [(-1, 4), (0, 4), (-1, 0)])
def test_lattice_models_list_no_zeros(read, hopping, repulsion):
    text = "&FCI NORB=2,NELEC=2 /\n"
    text += "4 1 1 1 1\n4 2 2 2 2\n" if repulsion else ""
    text += "-1 2 1 0 0\n" if hopping else ""
    integrals = read(text + "0 0 0 0 0\n")
    assert integrals.one_body().tolist() == [[0, hopping], [hopping, 0]]
    assert integrals.two_body().sum() == 2 * repulsion


def test_pipe(path):
    os.mkfifo(path)
    writer = threading.Thread(target=path.write_text, args=(HEADER + body(),))
    writer.start()
    assert_same(read_fcidump(path))
    writer.join()


def test_memory_does_not_grow_with_the_file(path):
    path.write_text("&FCI NORB=1,NELEC=2 /\n" + f"{1:<90} 1 1 1 1\n" * 100_000 + "0 0 0 0 0\n")
    tracemalloc.start()
    read_fcidump(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


def integrals_of(irreps=IRREPS, irrep=None):
    return Integrals(*arrays(irreps), (3, 1), constant=CONSTANT, orbital_irreps=irreps, irrep=irrep)


@pytest.mark.parametrize(("irrep", "isym"), [(None, 0), (0, 1), (2, 3)])
def test_written_file(path, irrep, isym):
    write_fcidump(path, integrals_of(irrep=irrep))
    lines = path.read_text().splitlines()
    assert "".join(lines[:4]).split() == [
        "&FCI",
        "NORB=5,NELEC=4,MS2=2,",
        "ORBSYM=1,2,1,3,4,",
        f"ISYM={isym},",
        "&END",
    ]
    written, expected = np.loadtxt(lines[4:]).tolist(), np.loadtxt(body().splitlines()).tolist()
    assert sorted(written) == sorted(expected)
    assert written[-1] == [CONSTANT, 0, 0, 0, 0]
    assert_same(read_fcidump(path))


@pytest.mark.parametrize(
    ("psi4", "molpro"),
    [
        ("Ag B1g B2g B3g Au B1u B2u B3u", "Ag B3u B2u B1g B1u B2g B3g Au"),
        ("A1 A2 B1 B2", "A1 B1 B2 A2"),
        ("Ag Bg Au Bu", "Ag Au Bu Bg"),
        ("A B1 B2 B3", "A B3 B2 B1"),
        ("Ap App", "Ap App"),
    ],
)
def test_psi4_irreps_are_written_in_molpro_order(path, psi4, molpro):
    labels = tuple(psi4.split())
    irreps = (*range(len(labels)), 0)
    integrals = integrals_of(irreps, irrep=1)
    integrals._system = dataclasses.replace(integrals._system, irrep_labels=labels)
    write_fcidump(path, integrals)
    numbers = [molpro.split().index(labels[irrep]) + 1 for irrep in irreps]
    assert f"ORBSYM={','.join(map(str, numbers))},\n  ISYM={numbers[1]}," in path.read_text()
    assert_same(read_fcidump(path), irreps)


def test_extreme_values_and_empty_orbitals_survive(path):
    values = [0.0, 5e-324, -1e-200, 1 / 3, -1e20]
    for value, constant in itertools.product(values, repeat=2):
        h, g = np.diag([value, 0]), np.zeros((2,) * 4)
        g[0, 0, 0, 0] = value
        write_fcidump(path, Integrals(h, g, 2, constant=constant))
        integrals = read_fcidump(path)
        assert integrals.constant == constant
        np.testing.assert_array_equal(integrals.one_body(), h)
        np.testing.assert_array_equal(integrals.two_body(), g)


def test_failed_write_leaves_the_earlier_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_fcidump(path, integrals_of())
    assert path.read_text() == "earlier"
    assert list(path.parent.iterdir()) == [path]
