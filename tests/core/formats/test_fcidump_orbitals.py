"""Integrals of complex orbitals and of spin orbitals are refused, and their real likes are read."""

import itertools

import numpy as np
import pytest

from pylambdaci import InputError, Integrals, read_fcidump, solve

HUBBARD_RING = -3.66870618  # six sites, t = 1, U = 4: PySCF's full CI
FOURFOLD = ((0, 1, 2, 3), (2, 3, 0, 1), (1, 0, 3, 2), (3, 2, 1, 0))
EIGHTFOLD = FOURFOLD + tuple((q, p, r, s) for p, q, r, s in FOURFOLD)


def ring(size, orbitals, repulsion=(4.0,)):
    """A ring in some orbitals, whose repulsion is given by distance."""
    distance = np.abs(np.subtract.outer(*2 * [np.arange(size)]))
    distance = np.minimum(distance, size - distance)
    between = np.append(repulsion, np.zeros(size))[distance]
    density = np.einsum("ip,iq->ipq", orbitals.conj(), orbitals)
    h = orbitals.conj().T @ (-1.0 * (distance == 1)) @ orbitals
    g = np.einsum("ipq,ij,jrs->pqrs", density, between, density, optimize=True)
    assert abs(g.imag).max() < 1e-12
    return h.real.round(13), g.real.round(13)


def waves(size, momenta=None):
    momenta = range(size) if momenta is None else momenta
    return np.exp(2j * np.pi * np.outer(range(size), momenta) / size) / size**0.5


def standing_waves(size):
    return np.linalg.eigh(ring(size, np.eye(size))[0])[1]


def spin_orbitals(h, g, order):
    spatial, spin = np.divmod(order, 2)
    same = np.equal.outer(spin, spin)
    return h[np.ix_(spatial, spatial)] * same, g[np.ix_(*4 * [spatial])] * np.multiply.outer(
        same, same
    )


def write(path, h, g, equivalent=FOURFOLD[:1], choose=max, constant="0.0 0 0 0 0\n"):
    """Of each set of `equivalent` integrals, the file lists the one that `choose` picks."""
    sets = {frozenset(map(tuple, index[list(equivalent),])) for index in np.argwhere(g)}
    lines = [f"&FCI NORB={len(h)},NELEC={len(h) // 2 * 2} /"]
    for index in (choose(members) for members in sorted(map(sorted, sets))):
        lines.append(f"{g[index]:.14f} " + " ".join(str(i + 1) for i in index))
    lines += [
        f"{h[p, q]:.14f} {p + 1} {q + 1} 0 0"
        for p, q in itertools.combinations_with_replacement(range(len(h)), 2)
        if h[p, q] or (p == q and constant)
    ]
    path.write_text("\n".join([*lines, constant]))
    return path


def at_random(seed):
    generator = np.random.default_rng(seed)
    return lambda members: members[generator.integers(len(members))]


LONG_RANGE = (4.0, 2.0, 1.2, 0.9, 0.8)
COMPLEX = {
    **{f"ring of {size}": ring(size, waves(size)) for size in (3, 4, 5, 6)},
    "Lz = 0, 1, -1": ring(9, waves(9, [0, 1, -1]), LONG_RANGE),
    "no conjugates": ring(9, waves(9, [0, 1, 2]), LONG_RANGE),
    "Lz = 1, -1 alone": ring(9, waves(9, [1, -1]), LONG_RANGE),
}


@pytest.mark.parametrize("case", COMPLEX)
def test_complex_orbitals_are_refused_unless_the_input_leaves_no_doubt(tmp_path, case):
    (h, g), path = COMPLEX[case], tmp_path / "FCIDUMP"
    listings = [(FOURFOLD[:2], max), (FOURFOLD, max), (FOURFOLD, min), (FOURFOLD, at_random(0))]
    for equivalent, choose in listings:
        write(path, h, g, equivalent, choose)
        assert read_fcidump(path, fourfold=True).two_body() == pytest.approx(g)
        if len(h) > 2 or len(equivalent) == 4:  # otherwise that is the full listing
            with pytest.raises(InputError, match=r"plane waves, Lz orbitals.*--fourfold"):
                read_fcidump(path)
    for read in (lambda: read_fcidump(write(path, h, g)), lambda: Integrals(h, g, 2)):
        if case.startswith("ring"):  # a contact interaction has equal J and K
            with pytest.raises(InputError, match=r"plane waves, Lz orbitals.*fourfold"):
                read()
        else:
            assert read().two_body() == pytest.approx(g)


@pytest.mark.parametrize("case", ["ring of 5", "ring of 6", "Lz = 0, 1, -1"])
def test_complex_orbitals_are_refused_after_packing_has_dropped_half(case):
    h, g = COMPLEX[case]
    p, q = np.tril_indices(len(h))
    with pytest.raises(InputError, match="plane waves, Lz orbitals"):
        Integrals(h, g[p, q][:, p, q], 2)


@pytest.mark.parametrize("size", [2, 4, 5, 6])
@pytest.mark.parametrize("repulsion", [(4.0,), (4.0, 0.7, 0.3)])
def test_real_orbitals_are_read_in_any_order_of_their_indices(tmp_path, caplog, size, repulsion):
    for orbitals in (standing_waves(size), np.eye(size)):
        h, g = ring(size, orbitals, repulsion)

        def exchange_first(members):
            return max(members, key=lambda index: (index[0] - index[1], index[3] - index[2]))

        for choose in (min, max, exchange_first, at_random(1), at_random(2)):
            integrals = read_fcidump(write(tmp_path / "FCIDUMP", h, g, EIGHTFOLD, choose))
            np.testing.assert_allclose(integrals.two_body(), g, atol=1e-12)
    assert not caplog.text


@pytest.mark.parametrize("orbitals", [waves(6), standing_waves(6)])
def test_the_cures_for_plane_waves_work(orbitals):
    integrals = Integrals(*ring(6, orbitals), 6, fourfold=orbitals.dtype == complex)
    assert solve(integrals, lambda_=1e3).energy == pytest.approx(HUBBARD_RING, abs=1e-8)


@pytest.mark.parametrize(
    "order", [range(8), [0, 2, 4, 6, 1, 3, 5, 7], [0, 1, 3, 2, 5, 4, 6, 7]], ids=str
)
def test_spin_orbitals_are_refused_in_any_order(tmp_path, order):
    h, g = spin_orbitals(*ring(4, standing_waves(4), LONG_RANGE), np.array(order))
    with pytest.raises(InputError, match="spin orbitals of opposite spins"):
        Integrals(h, g, 4)
    with pytest.raises(InputError, match="spin orbitals of opposite spins"):
        read_fcidump(write(tmp_path / "FCIDUMP", h, g, EIGHTFOLD))


def test_spin_orbitals_of_a_lattice_are_refused_unless_they_may_be_two_bands():
    h, g = spin_orbitals(*ring(3, np.eye(3)), np.arange(6))
    assert "spin orbitals" in solve(Integrals(h, g, 2), lambda_=1e3).warnings[0]
    g[(np.arange(6),) * 4] = 0
    with pytest.raises(InputError, match="spin orbitals of opposite spins"):
        Integrals(h, g, 2)


def test_a_file_without_a_constant_is_read_with_one_warning(tmp_path, caplog):
    path = write(tmp_path / "FCIDUMP", *ring(6, np.eye(6)), constant="")
    result = solve(path, lambda_=1e3)
    assert result.energy == pytest.approx(HUBBARD_RING, abs=1e-8)
    assert "no constant line" in result.warnings[0]
    assert caplog.text.count("no constant line") == 1
    path.write_text(path.read_text() + "0.0 0 0 0 0\n")
    assert not solve(path, lambda_=1e3).warnings


def test_every_cut_of_a_file_without_a_constant_is_refused_or_warned_of(tmp_path, caplog):
    path = write(tmp_path / "FCIDUMP", *ring(6, np.eye(6)), constant="")
    lines, read = path.read_text().splitlines(keepends=True), []
    for count in range(1, len(lines)):
        path.write_text("".join(lines[:count]))
        try:
            read_fcidump(path)
            read.append(count)
        except InputError as error:
            assert "cut short" in str(error)  # noqa: PT017
    assert read == [len(lines) - 1]  # which is the whole file of an open chain
    assert "whether the file is cut short" in caplog.text
