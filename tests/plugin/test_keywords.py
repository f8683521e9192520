"""Our keywords as Psi4 options, and the errors for bad ones."""

import contextlib

import psi4
import pytest

import lambdaci
from molecules import METHYL, OLD_PSI4, SD, WATER, output, set_options, set_up


def options_of(method="lambda-ci"):
    return lambdaci.result(psi4.energy(method, return_wfn=True)[1]).options


def psithon(text):
    exec(psi4.process_input(text, print_level=0), {})


def test_a_block_beats_a_global_and_both_survive_clean_options():
    for _ in range(2):
        psi4.core.clean_options()
        set_up(WATER, "sto-3g")
        psithon("set lambda 3\nset tau 1e-3\nset lambdaci {\n tau 1e-4\n selection Amplitude\n}")
        psi4.set_options({"lambdaci__num_roots": 2})
        options = options_of()
        assert (options.lambda_, options.tau, options.selection, options.num_roots) == (
            3,
            1e-4,
            "AMPLITUDE",
            2,
        )


@pytest.mark.parametrize(("text", "value"), [("1.0E+2", 100), ("inf", float("inf")), ("2", 2)])
def test_numbers_that_psi4_would_drop_are_read(text, value):
    set_up(WATER, "sto-3g")
    psithon(f"set lambdaci lambda {text}")
    assert options_of().lambda_ == value


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("set lambda abc", "LAMBDA is 'abc'.*Write it like"),
        ("set lambdaci tau small", "TAU is 'small'"),
        ("set lambdaci num_dets 2.5", "NUM_DETS.*whole number"),
        ("set lambdaci freeze_core true", "FREEZE_CORE.*Set it globally"),
    ],
)
def test_unreadable_values_fail_as_they_are_set(line, message):
    with pytest.raises(psi4.ValidationError, match=message):
        psithon(line)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "LAMBDA is not set. Give it"),
        ({"cutoff": -1}, "LAMBDA is -1.*at least 0"),
        ({"cutoff": 1, "selection": "best"}, "SELECTION is 'best'.*ENERGY"),
        ({"cutoff": 1, "reference": "uhf"}, "REFERENCE is UHF.*RHF or ROHF"),
        ({"cutoff": 1, "root_irrep": "B1u"}, "ROOT_IRREP.*A1, A2, B1, B2"),
        ({"cutoff": 1, "lambdaci__root_irrep": 1}, "ROOT_IRREP is '1'"),
        ({"cutoff": 1, "multiplicity": 2}, "MULTIPLICITY 2.*odd"),
        ({"cutoff": 1, "smooth_lambda": 0.5}, "SMOOTH_LAMBDA is for lambda-ci"),
        ({"cutoff": 1, "active": [1, 1]}, "ACTIVE.*Give 4 counts"),
        ({"cutoff": 1, "frozen_uocc": [0, 0, -1, 0]}, "FROZEN_UOCC.*Give 4 counts"),
        ({"cutoff": 1, "active": [9, 0, 1, 2]}, "ACTIVE.*9 A1 orbitals, but there are 4"),
        ({"cutoff": 1, "frozen_docc": [4, 0, 1, 1]}, "FROZEN_DOCC freezes 6"),
        ({"cutoff": 1, "frozen_docc": [4, 0, 0, 0], "docc": [3, 0, 1, 1]}, "only 3 are doubly"),
        ({"cutoff": 1, "pcm": True}, "PCM is on"),
    ],
)
def test_errors_before_the_scf(options, message):
    set_up(WATER, "sto-3g", **options)
    with pytest.raises(psi4.ValidationError, match=message):
        psi4.energy(SD)
    assert "Final Energy" not in output()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frozen_docc": [4, 0, 0, 0]}, "FROZEN_DOCC freezes 4 A1 orbitals, but only 3"),
        ({"active": [2, 0, 1, 2]}, "ACTIVE leaves out occupied A1"),
        ({"active": [3, 0, 1, 1], "frozen_uocc": [0, 0, 0, 1]}, "add up"),
        ({"multiplicity": 7}, "Choose from 1, 3, 5"),
    ],
)
def test_errors_that_need_the_occupations(options, message):
    set_up(WATER, "sto-3g", cutoff=1, **options)
    with pytest.raises(psi4.ValidationError, match=message):
        psi4.energy("lambda-ci")


def test_unrestricted_references_are_refused():
    set_up(METHYL, "sto-3g", cutoff=1, reference="uhf")
    reference = psi4.energy("scf", return_wfn=True)[1]
    with pytest.raises(psi4.ValidationError, match=r"unrestricted \(UHF\)"):
        psi4.energy("lambda-ci", ref_wfn=reference)
    set_options(reference="rhf")
    with pytest.raises(psi4.ValidationError, match="Set it to ROHF"):
        psi4.energy("lambda-ci")


def test_local_options_survive_the_cleaning_of_current_releases():
    """They save the options of the modules that they know, clean them all, and set them again."""
    set_up(WATER, "sto-3g", lambdaci__lambda=1.5, lambdaci__tau=1e-4, lambdaci__active=[4, 0, 1, 1])
    before = psi4.energy(SD)
    tools = psi4.driver.p4util
    with contextlib.ExitStack() as held:
        if OLD_PSI4:
            state = tools.prepare_options_for_modules(changedOnly=True)
            held.callback(tools.reset_pe_options, state)
        else:
            held.enter_context(tools.hold_options_state())
        psi4.core.clean_options()
        assert not psi4.core.has_option_changed("LAMBDACI", "TAU")
    assert psi4.energy(SD) == pytest.approx(before, abs=1e-10)


def test_psi4s_thread_count_is_used():
    set_up(WATER, "sto-3g", cutoff=1)
    psi4.set_num_threads(3)
    assert lambdaci.result(psi4.energy("lambda-ci", return_wfn=True)[1]).wavefunction._threads == 3
