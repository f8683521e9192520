"""TREXIO files from Psi4, judged by programs that are not ours."""

import ctypes
import json
import re
from pathlib import Path

import psi4
import pytest

import lambdaci
import pylambdaci
from commands import NUMPY2_PYTHON, ROOT, run
from molecules import SD, WATER, set_up

# No atom lies on an axis or in a plane, so that every component of a shell takes part.
AMINO = "0 2\nN .1 .2 .3\nH .9 .7 .65\nH -.4 .85 -.3\nsymmetry c1\nno_reorient\nno_com"


def define_basis(name, kind, **shells):
    """Each element has a list of shells: a letter, and (exponent, coefficient) pairs."""
    lines = [kind, "****"]
    for element, own in shells.items():
        lines.append(f"{element} 0")
        for letter, *primitives in own:
            lines += [f"{letter} {len(primitives)} 1.0", *(f"{a} {c}" for a, c in primitives)]
        lines.append("****")
    psi4.basis_helper("\n".join([f"assign {name}", f"[{name}]", *lines]), name=name)


def define_polarised_basis(kind):
    nitrogen = [("S", (99.0, 0.15), (18.0, 0.53), (4.9, 0.44)), ("S", (3.8, -0.1), (0.5, 1.0))]
    nitrogen += [("P", (3.0, 0.25), (0.5, 0.85)), ("D", (1.5, 0.4), (0.6, 0.7)), ("F", (0.9, 1.0))]
    define_basis(kind, kind, N=nitrogen, H=[("S", (2.0, 0.3), (0.3, 0.8))])
    return kind


def exported(name, geometry, basis, method="lambda-ci", **options):
    psi4.core.clean()
    set_up(geometry, basis, **options)
    energy, wavefunction = psi4.energy(method, return_wfn=True)
    assert lambdaci.result(wavefunction).num_determinants > 20
    lambdaci.write_trexio(f"{name}.h5", wavefunction)
    return energy


def rebuilt(names):
    files = (f"{name}.h5" for name in names)
    finished = run(NUMPY2_PYTHON, "-E", ROOT / "tests/rebuild_from_trexio.py", *files)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


@pytest.mark.skipif(not NUMPY2_PYTHON.exists(), reason="PySCF comes with `scripts/setup all`")
def test_pyscf_rebuilds_the_energy_and_the_density():
    energies = {}
    for kind in ("spherical", "cartesian"):
        options = {"freeze_core": True, "active": [8], "cutoff": 1.5, "tau": 1e-5}
        energies[kind] = exported(kind, AMINO, define_polarised_basis(kind), SD, **options)
    psi4.core.clean_options()
    options = {"restricted_docc": [1, 0, 0, 0], "active": [4, 1, 1, 2], "cutoff": 2.5}
    options |= {"num_roots": 2, "follow_root": 1, "root_irrep": "B1", "nat_orbs": True}
    options |= {"orbitals": "optimized"}
    energies["excited"] = exported("excited", WATER, "cc-pvdz", **options)
    psi4.core.clean_options()
    options = {"restricted_docc": [4, 1, 2, 2], "active": [4, 0, 2, 2], "cutoff": 2.0}
    energies["ecp"] = exported("ecp", "H\nI 1 1.6", "def2-svp", **options)
    psi4.core.clean_options()
    options = {"restricted_docc": [2, 0, 0, 0], "active": [2, 0, 2, 2]}
    energies["casscf"] = exported("casscf", WATER, "6-31g", "lambda-casscf", **options)
    for (name, energy), found in zip(energies.items(), rebuilt(energies)):
        assert found["stated energy"] == energy, name
        # Current Psi4's ECP integrals are themselves 2e-7 from PySCF's.
        is_rough = name == "ecp" and not psi4.__version__.startswith("1.3")
        assert found["energy"] == pytest.approx(energy, abs=1e-7 if is_rough else 1e-8), name
        assert max(found["errors"].values()) < 1e-8, (name, found)


def test_the_orbital_check_of_trexio_tools():
    """It sums over a coarse grid, so the functions are diffuse. It knows only Cartesian ones."""
    shells = [("S", (0.35, 0.6), (0.25, 0.5)), *((letter, (0.3, 1.0)) for letter in "PDF")]
    define_basis("soft", "spherical", H=shells, He=shells[:1])
    geometry = "0 2\nH 0 0 0\nHe .9 .7 1.2\nsymmetry c1\nno_reorient"
    exported("soft", geometry, "soft", cutoff=3.0)
    converted = run("trexio", "convert-to", "-t", "cartesian", "-o", "cartesian.h5", "soft.h5")
    checked = run("trexio", "check-mos", "-n", 21, "cartesian.h5")
    error = re.search(r"Norm of the error: (\S+)", checked.stdout)
    assert error, converted.stderr + checked.stderr
    assert float(error[1]) < 1e-4


def test_the_determinants_fit_our_fcidump():
    energy = exported("water", WATER, "6-31g", SD, freeze_core=True, cutoff=1.0, tau=1e-4)
    lambdaci.write_fcidump("water.fcidump")
    again = pylambdaci.solve("water.fcidump", determinants="water.h5", threads=1)
    assert again.energy == pytest.approx(energy, abs=1e-8)
    with pytest.raises(pylambdaci.InputError, match="give an FCIDUMP of the same orbitals"):
        pylambdaci.solve("water.h5", lambda_=1.0)


def test_ecps_that_can_no_longer_be_known_are_refused():
    psi4.basis_helper("assign def2-svp", name="mine")
    set_up("Rb\nH 1 2.3", "mine", cutoff=0.3)
    _, wavefunction = psi4.energy("lambda-ci", return_wfn=True)
    lambdaci.write_trexio("first.h5", wavefunction)
    psi4.basis_helper("assign def2-tzvp", name="mine")
    with pytest.raises(psi4.ValidationError, match="its ECPs cannot be exported"):
        lambdaci.write_trexio("second.h5", wavefunction)
    assert not Path("second.h5").exists()


def test_psi4s_hdf5_is_not_forced_on_other_packages():
    assert not hasattr(ctypes.CDLL(None), "H5open")
