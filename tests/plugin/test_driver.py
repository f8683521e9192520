"""Lambda-CI wherever Psi4's driver takes a method, and the wavefunction that it returns."""

import gc
import re
import resource
from pathlib import Path

import numpy as np
import psi4
import pytest

import lambdaci
import pylambdaci
from molecules import (
    FULL_CI,
    METHYL,
    OLD_PSI4,
    SD,
    WATER,
    detci,
    diatomic,
    dipole,
    output,
    refusal,
    set_options,
    set_up,
)


def test_variables_stand_globally_and_on_the_wavefunction():
    set_up(WATER, "6-31g", cutoff=1.5, num_roots=2, follow_root=1, extrapolate=True)
    energy, wavefunction = psi4.energy(SD, return_wfn=True)
    scf, result = psi4.variable("SCF TOTAL ENERGY"), lambdaci.result(wavefunction)
    expected = {
        "CURRENT ENERGY": energy,
        "CURRENT REFERENCE ENERGY": scf,
        "CURRENT CORRELATION ENERGY": energy - scf,
        "LAMBDA+SD-CI PT2 CORRECTION ENERGY": result.pt2_corrections[1],
        "LAMBDA+SD-CI ROOT 0 PT2 CORRECTION ENERGY": result.pt2_corrections[0],
        "LAMBDA+SD-CI EXTRAPOLATED ENERGY": result.extrapolation.energies[1],
    }
    for method, roots in {
        "LAMBDA-CI": result.reference,
        "LAMBDA+SD-CI": result.wavefunction,
    }.items():
        expected |= {
            f"{method} TOTAL ENERGY": roots.energies[1],
            f"{method} CORRELATION ENERGY": roots.energies[1] - scf,
            f"{method} DETERMINANTS": roots.num_determinants,
            f"{method} ROOT 0 TOTAL ENERGY": roots.energies[0],
            f"{method} ROOT 1 S2": roots.s2[1],
        }
    assert energy == wavefunction.energy() == result.energies[1]
    assert {name: psi4.variable(name) for name in expected} == expected
    assert {name: wavefunction.variable(name) for name in expected} == expected


def test_the_wavefunction_carries_the_correlated_density():
    set_up(
        WATER,
        "6-31g",
        cutoff=0,
        tau=0,
        freeze_core=True,
        scf_type="pk",
        r_convergence=1e-7,
        cubeprop_tasks=["density"],
        cubic_grid_spacing=[0.5] * 3,
    )
    reference = psi4.energy("scf", return_wfn=True)[1]
    before = np.array(reference.Da_subset("AO"))
    ours = psi4.energy(SD, ref_wfn=reference, return_wfn=True)[1]
    assert np.array_equal(reference.Da_subset("AO"), before)
    set_options(opdm=True)

    def seen(wavefunction):
        psi4.oeprop(wavefunction, "DIPOLE", title="SEEN")
        psi4.cubeprop(wavefunction)
        cube = " ".join(Path("Dt.cube").read_text().splitlines()[9:]).split()
        return [*dipole("SEEN"), *map(float, cube)]

    theirs = detci("cisd", call=lambda method: seen(psi4.energy(method, return_wfn=True)[1]))
    assert seen(ours) == pytest.approx(theirs, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("geometry", [WATER, METHYL])
def test_natural_orbitals_go_to_molden_and_into_another_run(geometry):
    set_up(geometry, "sto-3g", cutoff=FULL_CI, nat_orbs=True, freeze_core=True, r_convergence=1e-8)
    energy, natural = psi4.energy("lambda-ci", return_wfn=True)
    occupations = lambdaci.result(natural).natural_orbitals.occupations
    psi4.molden(natural, "natural.molden", dovirtual=True)
    written = np.array(
        re.findall(r"Occup= *(\S+)", Path("natural.molden").read_text()), dtype=float
    )
    assert written.sum() == pytest.approx(2 + occupations.sum(), abs=1e-3)
    assert ((written > 1e-3) & (written < 0.1)).any()

    again = lambdaci.result(psi4.energy("lambda-ci", ref_wfn=natural, return_wfn=True)[1])
    assert again.energy == pytest.approx(energy, abs=1e-9)
    density = again.wavefunction.rdm1()
    assert density == pytest.approx(np.diag(np.diag(density)), abs=1e-6)
    assert np.sort(np.diag(density))[::-1] == pytest.approx(occupations, abs=1e-6)
    assert psi4.variable("CURRENT REFERENCE ENERGY") == natural.variable("CURRENT REFERENCE ENERGY")


def test_a_basis_in_the_name_and_its_extrapolation():
    set_up(diatomic("H", 0.74), "sto-3g", lambdaci__lambda=0, lambdaci__tau=0)
    for basis in ("cc-pvdz", "cc-pv[dt]z"):
        assert psi4.energy(f"{SD}/{basis}") == pytest.approx(detci(f"fci/{basis}"), abs=1e-8)


@pytest.mark.parametrize(
    ("method", "keywords"), [(SD, {"lambda": 0.0, "tau": 0.0}), ("lambda-fci", {"accuracy": 1e-6})]
)
def test_the_json_entry_point(method, keywords):
    set_up(diatomic("H", 0.74), "cc-pvdz")
    expected = detci()
    job = {
        "schema_name": "qcschema_input",
        "schema_version": 1,
        "molecule": {
            "geometry": [0, 0, 0, 0, 0, 0.74 / psi4.constants.bohr2angstroms],
            "symbols": ["H", "H"],
        },
        "driver": "energy",
        "model": {"method": method, "basis": "cc-pvdz"},
        "keywords": keywords,
    }
    answer = (
        psi4.json_wrapper.run_json(job) if OLD_PSI4 else dict(psi4.schema_wrapper.run_qcschema(job))
    )
    assert answer["success"], answer
    assert answer["return_result"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "job",
    [
        pytest.param(
            lambda: psi4.energy("lambda-ci/cc-pv[dt]z"),
            marks=pytest.mark.skipif(OLD_PSI4, reason="1.3.2 keeps the basis of any failed method"),
        ),
        lambda: psi4.gradient("lambda-ci", dertype=0),
    ],
    ids=["extrapolation", "differences"],
)
def test_a_refused_piece_leaves_the_basis_and_the_output(job):
    set_up(WATER, "6-31g", cutoff=1.0, docc=[3, 0, 1, 1])
    before = psi4.energy("lambda-ci")
    set_options(lambdaci__num_roots=1000)
    with refusal("Lower NUM_ROOTS"):
        job()
    set_options(lambdaci__num_roots=1)
    psi4.core.print_out("The next job")
    assert psi4.energy("lambda-ci") == pytest.approx(before, abs=1e-9)
    assert "The next job" in output()


def test_an_fcidump_for_the_command_line():
    set_up(METHYL, "sto-3g", cutoff=FULL_CI, freeze_core=True)
    lambdaci.write_fcidump("methyl")
    assert pylambdaci.solve("methyl", lambda_=FULL_CI).energy == pytest.approx(detci(), abs=1e-8)


def test_a_checkpoint_outlives_its_scf():
    molecule = set_up(WATER, "6-31g", cutoff=1.5, checkpoint="Water.chk")
    first = psi4.energy(SD)
    set_options(guess="core")
    assert psi4.energy(SD) == pytest.approx(first, abs=1e-9)
    assert "Resuming from Water.chk" in output()
    molecule.set_geometry(psi4.core.Matrix.from_array(1.001 * np.array(molecule.geometry())))
    saved = Path("Water.chk").read_bytes()
    assert abs(psi4.energy(SD) - first) > 1e-6
    assert Path("Water.chk").read_bytes() == saved


def test_a_scan_holds_occupations_and_keeps_its_points():
    set_up(diatomic("N", "R") + "\nR = 1.1", "6-31g", cutoff=0)
    curve = lambdaci.scan("lambda-ci", "R", [1.09768, 0.0, 2.19536], table="curve.csv")
    assert curve.energies[[0, 2]] == pytest.approx([-108.86776449, -108.51641235], abs=1e-7)
    assert list(curve.failures) == [0.0]
    np.testing.assert_equal(curve.column("lambda-ci determinants"), [1, np.nan, 2])
    np.testing.assert_allclose(
        np.loadtxt("curve.csv", delimiter=",", skiprows=1)[:, 1], curve.energies
    )
    assert not psi4.core.has_option_changed("SCF", "DOCC")


def test_a_scan_through_a_higher_point_group():
    chain, distances = "H\nHe 1 1.0\nH 2 R 1 100\nR = 1.1", [1.1, 1.0, 0.9]
    set_up(chain, "sto-3g", cutoff=FULL_CI)
    curve = lambdaci.scan("lambda-ci", "R", distances)
    assert output().count("The point group changes from Cs to C2v") == 1

    set_up(chain, "sto-3g", docc=[2, 0])
    (failure,) = lambdaci.scan("lambda-ci", "R", distances[:2]).failures.values()
    assert "in DOCC do not apply" in failure
    set_up(chain + "\nsymmetry c1", "sto-3g", docc=[2])
    expected = lambdaci.scan("lambda-ci", "R", distances).energies
    assert curve.energies == pytest.approx(expected, abs=1e-8)


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def test_a_hundred_calls_leave_nothing_behind():
    jobs = [(diatomic("H", 0.8), "cc-pvdz"), (WATER, "sto-3g"), ("0 2\nLi", "6-31g")]

    def call(number):
        set_up(*jobs[number % 3], cutoff=1 + number % 4, num_roots=99 if number % 7 == 0 else 1)
        set_options(integrals="df" if number % 20 == 1 else "conv", df_basis_scf="def2-svp-jkfit")
        set_options(guess="core")
        # The comparison of irreps takes a third of the time, so only each fourth call makes it.
        irrep = ("Ag", "A1", "Ag")[number % 3] if number % 4 else None
        try:
            return psi4.energy(SD if number % 2 else "lambda-ci", root_irrep=irrep)
        except psi4.ValidationError:
            return None

    def state():
        gc.collect()
        changed = [
            name
            for name in psi4.core.get_global_option_list()
            if psi4.core.has_global_option_changed(name)
        ]
        scratch = sorted(path.name for path in Path("scratch").iterdir())
        return changed, scratch, len(list(Path("/proc/self/fd").iterdir()))

    first = [call(number) for number in range(21)]
    assert first.count(None) == 3
    before = state()
    assert before[1] == [name for name in before[1] if name.endswith(".180.npy")]  # the SCF's own
    resident = resident_megabytes()
    results = [call(number) for number in range(21, 105)]
    assert resident_megabytes() < resident + 30
    assert results[-21:] == pytest.approx(first, abs=1e-3)
    assert state() == before
    assert not [item for item in gc.get_objects() if isinstance(item, pylambdaci.Result)]


@pytest.mark.parametrize("ending", ["", "Z = 0.9\nno_com\nno_reorient", "Z = 0.9"])
def test_a_scan_of_a_cartesian_coordinate_has_the_right_geometry_or_is_refused(ending):
    psi4.geometry(f"1 1\nHe 0 0 0\nH 0 0 Z\n{ending}")
    psi4.set_options({"basis": "sto-3g", "lambda": 1.0})
    if ending == "Z = 0.9":
        with pytest.raises(psi4.ValidationError, match="no_com"):
            lambdaci.scan("lambda-ci", "Z", [1.0])
        return
    repulsion = lambdaci.scan("lambda-ci", "Z", [1.0]).column("NUCLEAR REPULSION ENERGY")
    assert repulsion == pytest.approx([2 * psi4.constants.bohr2angstroms])
