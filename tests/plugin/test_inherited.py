"""What an input inherits: DETCI's keywords, and the faults of Psi4's Hamiltonian."""

import psi4
import pytest

import lambdaci
from lambdaci._host.compat import GHOSTS_KEEP_ECP, X2C_DROPS_FIELD
from molecules import FULL_CI, WATER, detci, set_options, set_up


def run():
    psi4.core.clean()
    return lambdaci.result(psi4.energy("lambda-ci", return_wfn=True)[1])


@pytest.mark.parametrize(
    ("theirs", "spelling", "ours"),
    [
        ({"reference_sym": 2}, "ROOT_IRREP to B1", {"root_irrep": "B1"}),
        (
            {"ms0": False, "num_roots": 2, "follow_root": 1},
            "MULTIPLICITY to 0",
            {"multiplicity": 0},
        ),
        ({"num_roots": 2, "avg_states": [1]}, "FOLLOW_ROOT to 1", {"follow_root": 1}),
    ],
)
def test_our_spelling_gives_detcis_state(theirs, spelling, ours):
    set_up(WATER, "sto-3g", cutoff=FULL_CI, **theirs)
    expected = detci()
    with pytest.raises(psi4.ValidationError, match=spelling):
        run()
    set_options(**ours)
    assert run().energy == pytest.approx(expected, abs=1e-8)


def test_s_needs_our_multiplicity():
    set_up(WATER, "sto-3g", cutoff=FULL_CI, s=1.0)
    with pytest.raises(psi4.ValidationError, match="MULTIPLICITY to 3"):
        run()
    set_options(multiplicity=3)
    assert run().s2 == pytest.approx([2])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ex_level", 2),
        ("ras1", [2, 0, 1, 1]),
        ("ras3_max", 1),
        ("mixed", False),
        ("filter_zero_det", [0, 0]),
    ],
)
def test_a_global_keyword_without_a_counterpart_is_refused(name, value):
    set_up(WATER, "sto-3g", cutoff=1, **{name: value})
    with pytest.raises(psi4.ValidationError, match=f"{name.upper()} is a keyword of DETCI"):
        run()


def test_keywords_that_change_nothing_pass():
    harmless = {"reference_sym": 2, "s": 0.5, "fci": True, "ex_level": 3, "ci_maxiter": 9}
    set_up("1 2\n" + WATER, "sto-3g", cutoff=1, **harmless)
    assert not run().warnings


def test_detcis_block_lets_both_run_in_one_input():
    set_up(WATER, "sto-3g", cutoff=FULL_CI)
    ground, doubles = detci(), detci("cisd")
    set_options(detci__ex_level=1, detci__ras1=[1, 0, 0, 0], detci__ras2=[3, 0, 1, 1])
    set_options(detci__reference_sym=2, detci__num_roots=2)
    assert detci("detci") > doubles + 0.1
    result = run()
    assert result.energy == pytest.approx(ground, abs=1e-8)
    named = {warning.split()[0] for warning in result.warnings}
    assert named == {"EX_LEVEL", "RAS1", "RAS2", "REFERENCE_SYM", "NUM_ROOTS"}


def test_a_field_is_felt_or_refused():
    field = {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [0, 0, 0.05]}
    set_up("He", "cc-pvdz", cutoff=FULL_CI)
    free = run().energy
    set_options(**field)
    with pytest.raises(psi4.ValidationError, match=r"z component.*symmetry c1"):
        run()
    set_up("He\nsymmetry c1", "cc-pvdz")
    assert run().energy < free - 3e-4
    set_options(relativistic="x2c")
    if not X2C_DROPS_FIELD:
        assert run().energy < free - 3e-4
    else:
        with pytest.raises(psi4.ValidationError, match="X2C leaves out the field"):
            run()


def test_x2c_with_an_ecp_is_refused():
    set_up("1 1\nRb", "def2-svp", cutoff=0, relativistic="x2c", basis_relativistic="def2-svp")
    with pytest.raises(psi4.ValidationError, match="X2C leaves out the ECPs"):
        run()


@pytest.mark.skipif(not GHOSTS_KEEP_ECP, reason="this Psi4 takes the ECP off a ghost")
def test_a_ghost_with_an_ecp_is_refused_and_one_without_is_not():
    set_up("He 0 0 0\n@Xe1 0 0 1.2", "def2-svp", cutoff=FULL_CI)
    with pytest.raises(psi4.ValidationError, match="ECP on a ghost atom, as here on XE1"):
        run()
    psi4.basis_helper(
        "assign def2-svp\nassign Xe1 bare\n[bare]\nspherical\n****\nXe 0\nS 1 1.00\n0.3 1.0\n****"
    )
    assert -2.89 < run().energy < -2.887  # the atom alone has -2.8875
    set_up("1 1\nRb 0 0 0\n@He 0 0 2", "def2-svp", cutoff=0)
    assert run().num_determinants == 1
