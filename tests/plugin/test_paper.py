"""The paper beyond Table I. Where it prints no number, that of a separate calculation stands."""

import numpy as np
import psi4
import pytest

import lambdaci
from molecules import (
    C2_DOCC,
    N2_DOCC,
    SD,
    WATER,
    diatomic,
    isolated,
    output,
    roots,
    set_options,
    set_up,
)

# Table II: E(He_n) - n E(He) in mEh, for Lambda = 2, 3, ... 10.
SEPARABILITY = {
    2: [0.00, 0.00, 29.99, 0.13, 35.00, 0.34, 0.34, 0.34, 0.11],
    3: [0.00, 0.00, 29.99, 0.38, 35.49, 1.25, 1.02, 1.02, 0.32],
    4: [0.00, 0.00, 59.99, 0.76, 70.51, 2.47, 2.47, 2.01, 1.56],
}


def helium_energies(count):
    set_up(
        "\n".join(f"He 0 0 {100 * atom}" for atom in range(count)) + "\nsymmetry d2h",
        "cc-pvdz",
        scf_type="pk",
    )
    reference, energies = psi4.energy("scf", return_wfn=True)[1], []
    for cutoff in range(2, 11):
        set_options(cutoff=cutoff)
        energies.append(psi4.energy("lambda-ci", ref_wfn=reference))
    psi4.core.clean()
    return np.array(energies)


@pytest.mark.parametrize("count", SEPARABILITY)
def test_table_2(count):
    errors = 1000 * (helium_energies(count) - count * helium_energies(1))
    assert errors == pytest.approx(SEPARABILITY[count], abs=0.005)


@pytest.mark.parametrize(
    ("smoothing", "energy"),
    [
        ({}, -108.920980680),
        ({"smooth_lambda": 2.5}, -108.908770129),
        ({"smooth_lambda": 1}, -108.857233023),
    ],
)
def test_frozen_core_and_smoothed_nitrogen(smoothing, energy):
    set_up(diatomic("N", 1.6), "6-31g", docc=N2_DOCC, freeze_core=True, cutoff=3, **smoothing)
    assert psi4.energy("lambda-ci") == pytest.approx(energy, abs=1e-8)
    assert psi4.variable("LAMBDA-CI DETERMINANTS") == 12182
    assert "proved by a lower bound" in output()


def test_the_smoothed_curve_has_no_jump_where_the_plain_one_has():
    set_up(diatomic("N", "R") + "\nR = 1.2", "6-31g", docc=N2_DOCC, freeze_core=True, cutoff=1.5)
    grid = np.linspace(1.2, 1.23, 16)
    plain = lambdaci.scan("lambda-ci", "R", grid)
    set_options(smooth_lambda=1.0)
    smooth = lambdaci.scan("lambda-ci", "R", grid)
    # On this grid, a third difference is a thousand times more sensitive to a jump than to a bend.
    assert np.abs(np.diff(plain.energies, 3)).max() > 1e-3
    assert np.abs(np.diff(smooth.energies, 3)).max() < 2e-6


C2_ROOTS = {
    1.25: (
        1825,
        [
            (-75.61835483, 0.001),
            (-75.50842080, 0.004),
            (-75.50451569, 0.003),
            (-75.42051153, 5.989),
            (-75.36094493, 5.992),
            (-75.34212879, 0.006),
        ],
    ),
    2.00: (
        5040,
        [
            (-75.47405670, 0.002),
            (-75.47023118, 0.002),
            (-75.44647080, 0.006),
            (-75.39430595, 5.986),
        ],
    ),
}


@pytest.mark.parametrize("distance", C2_ROOTS)
def test_carbon_singlets_with_none_missed(distance):
    count, spectrum = C2_ROOTS[distance]
    singlets = [root for root in spectrum if root[1] < 1]
    set_up(diatomic("C", distance), "6-31g*", docc=C2_DOCC, freeze_core=True, cutoff=2)
    for wanted in range(1, len(singlets) + 1):
        set_options(num_roots=wanted)
        psi4.energy("lambda-ci")
        assert roots(wanted) == pytest.approx([energy for energy, _ in singlets[:wanted]], abs=1e-7)
        assert roots(wanted, "S2") == pytest.approx([s2 for _, s2 in singlets[:wanted]], abs=6e-4)
    assert psi4.variable("LAMBDA-CI DETERMINANTS") == count
    assert "proved by a lower bound" in output()
    # Without a spin the triplets come too, so the quintets are found among more roots.
    set_options(multiplicity=0, num_roots=len(spectrum) + 8)
    psi4.energy("lambda-ci")
    even = [
        pair
        for pair in zip(roots(len(spectrum) + 8), roots(len(spectrum) + 8, "S2"))
        if abs(pair[1] - 2) > 1
    ]
    assert np.array(even[: len(spectrum)])[:, 0] == pytest.approx(
        np.array(spectrum)[:, 0], abs=1e-7
    )


@pytest.mark.parametrize("search", ["prescreen", "bfs", "both"])
def test_the_papers_searches_where_the_scf_determinant_is_not_the_lowest(search):
    set_up(diatomic("N", 2.19536), "6-31g", docc=N2_DOCC, cutoff=2, search=search)
    assert psi4.energy("lambda-ci") == pytest.approx(-108.77919107, abs=1e-7)
    assert psi4.variable("LAMBDA-CI DETERMINANTS") == 2474
    assert "Warning" not in output()


def test_a_small_lambda_prime_is_warned_of():
    set_up(diatomic("N", 2.19536), "6-31g", docc=N2_DOCC, cutoff=2, lambda_prime=2)
    psi4.energy("lambda-ci")
    lost = 2474 - psi4.variable("LAMBDA-CI DETERMINANTS")
    assert f"LAMBDA_PRIME 2 loses {lost:.0f} of the 2474" in output()


@pytest.mark.parametrize(
    ("distance", "verdict"), [(1.09768, "single-reference"), (2.19536, "multireference")]
)
def test_the_verdict_on_nitrogen(distance, verdict):
    set_up(
        diatomic("N", distance),
        "6-31g",
        docc=N2_DOCC,
        freeze_core=True,
        cutoff=1.5,
        plots=distance > 2,
    )
    wavefunction = psi4.energy("lambda-ci", return_wfn=True)[1]
    assert lambdaci.result(wavefunction).diagnostic.verdict == verdict
    assert f"Verdict: {verdict}." in output()
    if verdict == "multireference":
        # The six 2p orbitals.
        assert lambdaci.active_space(wavefunction)["active"] == [1, 0, 1, 1, 0, 1, 1, 1]
        assert output().count("Picture written") == 4


def test_the_suggested_lines_run_as_a_casscf_input():
    molecule = set_up(WATER.replace("0.96", "1.8"), "6-31g", cutoff=1.0)
    psi4.energy("lambda-ci")
    lines = [line.strip() for line in output().splitlines() if line.strip().startswith("set ")]
    assert len(lines) == 3
    psi4.core.clean()
    exec(psi4.process_input("\n".join(lines), print_level=0), {})
    psi4.activate(molecule)  # the parser begins every input with a placeholder molecule
    assert psi4.core.get_global_option("ACTIVE") == [2, 0, 0, 2]
    assert isolated(lambda: psi4.energy("casscf")) < psi4.variable("SCF TOTAL ENERGY") - 0.15


def test_one_space_serves_several_states():
    set_up(
        diatomic("C", 1.25),
        "6-31g",
        docc=C2_DOCC,
        freeze_core=True,
        cutoff=1.5,
        tau=1e-6,
        num_roots=3,
        follow_root=2,
    )
    assert psi4.energy(SD) == roots(3, method="LAMBDA+SD-CI")[2]
    gains = np.subtract(roots(3), roots(3, method="LAMBDA+SD-CI"))
    assert (gains > 0.02).all()
    assert all(
        -0.01 < correction < 0 for correction in roots(3, "PT2 CORRECTION ENERGY", "LAMBDA+SD-CI")
    )
