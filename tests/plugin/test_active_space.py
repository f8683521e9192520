"""ACTIVE_SPACE in Psi4: the counts that a chemist expects, the output, scans, and the refusals."""

import itertools
import re

import numpy as np
import psi4
import pytest
from scipy.spatial.transform import Rotation

import lambdaci
from lambdaci._calculation import runtime
from lambdaci._host import ao_to_so
from lambdaci._incoming import Psi4Source, aligned, read_orbitals
from molecules import WATER, detci, diatomic, output, refusal, set_options, set_up
from pylambdaci._active_space.choice import _fresh_choice
from pylambdaci._active_space.counts import starting_partition
from pylambdaci._driver import Job
from pylambdaci._problem import options_from_keywords
from pylambdaci._runtime import Threads

CASSCF, MRPT2 = "lambda-casscf", "lambda-mrpt2"
N2 = diatomic("N", 1.1)


def mirrored(*atoms):
    """A planar molecule of D2h from the atoms in one quadrant."""
    signs = list(itertools.product((1, -1), repeat=2))
    lines = (f"{name} {a * x + 0.0} {b * y + 0.0} 0" for name, x, y in atoms for a, b in signs)
    return "\n".join(dict.fromkeys(lines))


NAPHTHALENE = mirrored(
    ("C", 0, 0.716), ("C", 1.242, 1.404), ("C", 2.432, 0.707), ("H", 1.24, 2.49), ("H", 3.38, 1.25)
)
CU2O2 = "2 1\nno_reorient\n" + mirrored(("Cu", 1.4, 0), ("O", 0, 1.15))
FECL4 = """-2 5
Fe 0 0 0
Cl 1.33 1.33 1.33
Cl -1.33 -1.33 1.33
Cl -1.33 1.33 -1.33
Cl 1.33 -1.33 -1.33"""
ACETONE = """C 0 0 0.18
O 0 0 1.40
C 0.05 1.29 -0.61
C 0 -1.29 -0.61
H 0.1 2.14 0.07
H 0.92 1.31 -1.28
H -0.84 1.38 -1.24
H 0.3 -2.12 0.03
H 0.66 -1.23 -1.48
H -1.02 -1.47 -0.98"""


def chooser(geometry, basis, **options):
    """A function that chooses a space from a rough SCF, without optimising the orbitals."""
    fitting = dict.fromkeys(("df_basis_scf", "df_basis_mp2"), "def2-svp-ri")
    rough = {"scf_type": "df", "e_convergence": 1e-6, "d_convergence": 1e-6} | fitting
    set_up(geometry, basis, **(rough | options))
    reference = psi4.energy("scf", return_wfn=True)[1]
    source = Psi4Source(
        reference, aligned(reference, read_orbitals(reference)), "DF", fresh_scf=False
    )
    psi4.core.clean()

    def choose(threads=1, method=CASSCF, **keywords):
        with runtime(verbose=False) as resources, Threads(threads) as pool:
            resources.threads = pool
            options = options_from_keywords(keywords).for_method(method)
            job = Job(source, CASSCF, options, resources)
            partition = _fresh_choice(job, starting_partition(job)).partition
        return partition.spaces(source.system.num_alpha + source.system.num_beta)

    choose.source = source
    return choose


def size(spaces):
    return spaces.num_active_electrons, len(spaces.active)


def last_size():
    return tuple(map(int, re.findall(r"\((\d+)e,(\d+)o\), (?:from|kept)", output())[-1]))


@pytest.mark.parametrize(
    ("geometry", "basis", "expected"),
    [
        (N2, "cc-pvdz", {"N 2p": (6, 6), "valence": (10, 8), "N 2p, N 3p": (6, 12)}),
        (WATER, "6-31g*", {"O 2p, H 1s": (6, 5), "valence": (8, 6), "O 2p, O 3d": (6, 8)}),
        ("I\nH 1 1.6", "def2-svp", {"valence": (8, 5), "I 5p, H 1s": (6, 4), "I 4d": (10, 5)}),
        ("0 3\nO1\nO2 1 1.2\nsymmetry c2v", "6-31g", {"O1 2p, O2 2p": (8, 6), "O 2s": (6, 4)}),
        (NAPHTHALENE, "sto-3g", {"pi": (10, 10)}),
        (ACETONE, "sto-3g", {"pi": (2, 2), "pi, O 2p": (6, 4)}),
    ],
    ids=["N2", "Cartesian d", "ECP", "open shells", "naphthalene", "no mirror plane"],
)
def test_shells_give_the_usual_counts(geometry, basis, expected):
    choose = chooser(geometry, basis)
    assert {name: size(choose(active_space=name)) for name in expected} == expected


@pytest.mark.parametrize(
    ("geometry", "shells", "options", "expected"),
    [
        (CU2O2, "Cu 3d, Cu 4d, O 2p, O 3p", {"docc": [10, 3, 3, 2, 1, 4, 5, 8]}, (28, 32)),
        (FECL4, "Fe 3d, Fe 4d, Cl 3p", {}, (30, 22)),
    ],
    ids=["Cu2O2", "FeCl4"],
)
def test_second_shells_of_metal_complexes(geometry, shells, options, expected):
    choose = chooser(geometry, "3-21g", maxiter=12, fail_on_maxiter=False, **options)
    assert size(choose(active_space=shells)) == expected


def test_auto_takes_both_d_shells_of_a_metal():
    assert size(chooser("1 1\nCu", "3-21g")(active_threshold=0.2)) == (10, 10)


@pytest.mark.parametrize(("radical", "expected"), [("O\nH 1 0.97", (3, 2)), ("F", (5, 3))])
def test_auto_keeps_the_full_partners_of_an_open_shell(radical, expected):
    assert size(chooser(f"0 2\n{radical}", "6-31g")(active_threshold=0.3)) == expected


def test_auto_is_the_same_in_any_orientation_and_on_any_threads():
    ammonia = np.array([[0, 0, 0.39], [1.1, 0, 0], [-0.55, 0.952628, 0], [-0.55, -0.952628, 0]])
    turned = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(ammonia)
    found = []
    for positions, frame, threads in ((ammonia, "", 1), (turned, "no_reorient\nsymmetry c1", 2)):
        lines = [f"{name} {x:.9f} {y:.9f} {z:.9f}" for name, (x, y, z) in zip("NHHH", positions)]
        choose = chooser("\n".join([*lines, frame]), "6-31g")
        spaces = choose(threads)
        energies = np.concatenate(choose.source.reference.epsilon_a().nph)
        active = spaces.orbitals[:, spaces.active]
        found.append(np.linalg.eigvalsh(active.T * energies @ active))
    # Two of the three bonds are degenerate, and so are their antibonding orbitals.
    assert np.count_nonzero(np.diff(found[0]) < 1e-4) == 2
    assert found[1] == pytest.approx(found[0], abs=2e-3)


def test_auto_keeps_the_rydberg_orbital_of_an_excited_state():
    choose = chooser(WATER, "aug-cc-pvdz")
    extents = []
    for states in ("1A1", "1A1, 3B1"):
        spaces, reference = choose(states=states, active_threshold=0.1), choose.source.reference
        active = (
            ao_to_so(reference)
            @ choose.source.orbitals.coefficients
            @ spaces.orbitals[:, spaces.active]
        )
        moments = psi4.core.MintsHelper(reference.basisset()).ao_quadrupole()
        square = -sum(np.asarray(moments[k]) for k in (0, 3, 5))
        extents.append(np.linalg.eigvalsh(active.T @ square @ active)[-1])
    assert extents[0] < 8 < 15 < extents[1]  # square bohr


def test_mrpt2_widens_the_default_space_of_several_states():
    choose, gap = chooser(WATER, "6-31g"), "1A1, 3B1"
    usual = size(choose(states=gap))
    assert size(choose(method=MRPT2, states=gap)) == size(choose(states=gap, active_threshold=5e-3))
    assert size(choose(method=MRPT2, states=gap))[1] > usual[1]
    assert size(choose(method=MRPT2, states=gap, active_threshold=0.02)) == usual
    assert size(choose(method=MRPT2)) == size(choose())


def test_the_output_names_the_orbitals_and_keywords_that_repeat_the_choice():
    set_up(diatomic("N", 1.3), "6-31g", freeze_core=True, active_threshold=0.04, scf_type="pk")
    energy, wavefunction = psi4.energy(CASSCF, return_wfn=True)
    chosen, optimised = output().split("==> Active natural orbitals")
    inside, outside = chosen.split("==> Active space <==")[1].split("left out:")
    assert len(re.findall(r"^ +[AB]\w+ +\d\.\d+ +0\.\d+ +N", inside, re.M)) == 6
    assert re.search(r"Ag +1\.9\d+ +0\.0[01]\d+ +N 2s", outside)
    assert len(re.findall(r"^ +B[23][gu] +[01]\.\d+ +N 2p", optimised, re.M)) == 4
    keywords = {
        name: [int(count) for count in counts.split(",")]
        for name, counts in re.findall(r"set (\w+) +\[(.*)\]", optimised)[:2]
    }
    assert keywords["active"] == [1, 0, 1, 1, 0, 1, 1, 1]
    psi4.core.revoke_global_option_changed("ACTIVE_THRESHOLD")
    set_options(**keywords)
    assert psi4.energy(CASSCF) == pytest.approx(energy, abs=1e-7)
    assert psi4.energy(CASSCF, ref_wfn=wavefunction) == pytest.approx(energy, abs=1e-7)
    set_options(freeze_core=False)
    assert detci("casscf") == pytest.approx(energy, abs=1e-6)


def test_a_scan_keeps_its_first_space_and_says_when_that_no_longer_suits():
    # Two molecules, of which only the first is stretched at the start.
    chain = "H\nH 1 1.5\nH 2 5 1 90\nH 3 R 2 90 1 90\nR = 0.6"
    set_up(chain, "6-31g", active_threshold=0.05)
    curve = lambdaci.scan(CASSCF, "R", [0.6, 0.7])
    assert last_size() == (2, 2)
    lambdaci.scan(CASSCF, "R", [0.6, 0.7], active_space="valence", active_threshold=None)
    assert "Warning" not in output()
    curve = lambdaci.scan(CASSCF, "R", [0.6, 1.0, 1.4, 1.8])
    assert last_size() == (2, 2)
    assert "no longer suits: it lacks an orbital of H" in output()
    # The second bond is now the longer, so the same counts alone would correlate that one.
    by_counts = psi4.energy(CASSCF, active_threshold=0.45)
    assert last_size() == (2, 2)
    assert curve.energies[-1] > by_counts + 0.01
    psi4.energy(CASSCF)
    assert last_size() == (4, 4)


def test_an_optimisation_keeps_its_first_space():
    set_up(diatomic("H", 0.78), "6-31g", g_convergence="gau_loose")
    psi4.optimize(CASSCF)
    rules = re.findall(r"\(\d+e,\d+o\), (from|kept)", output())
    assert len(rules) > 1
    assert rules == ["from"] + ["kept"] * (len(rules) - 1)
    psi4.energy(CASSCF)
    assert re.findall(r"\(\d+e,\d+o\), (from|kept)", output())[-1] == "from"


LABELLED = "H1\nH2 1 0.9"
REFUSALS = {
    "atom": (
        WATER,
        {"active_space": ["N 2p"]},
        "Choose from O, H",
        {"active_space": ["O 2p", "H 1s"]},
    ),
    "basis": (LABELLED, {"active_space": ["H 1s", "H 2s"]}, "larger basis", {"basis": "6-31g"}),
    "plane": (N2, {"active_space": "pi"}, r"such as \[N 2p\]", {"active_space": ["N 2p"]}),
    "symmetry": (
        LABELLED,
        {"active_space": ["H1 1s"]},
        "Name them all",
        {"active_space": ["H 1s"]},
    ),
    "frozen": (
        "Li\nH 1 1.6",
        {"active_space": ["Li 1s", "Li 2s"], "freeze_core": True},
        "unset FREEZE_CORE",
        {"freeze_core": False},
    ),
    "no electrons": (
        "Be",
        {"active_space": ["Be 2p"]},
        "Name an occupied shell",
        {"active_space": ["Be 2s", "Be 2p"]},
    ),
    "states": (
        "Li\nH 1 1.6",
        {"active_space": ["Li 2s", "H 1s"], "states": ["1A1", "1B1"]},
        r"\(2e,2o\) holds 0 of the 1 1B1 states.*set it to AUTO",
        {"active_space": "auto"},
    ),
    "counts": (
        WATER,
        {"active": [2, 0, 0, 2]},
        "10 electrons in 4 orbitals. Count .* RESTRICTED_DOCC",
        {"restricted_docc": [2, 0, 1, 0]},
    ),
    "both": (
        LABELLED,
        {"active": [1, 0, 0, 0, 0, 1, 0, 0], "active_space": ["valence"]},
        "Keep one",
        {"active_space": []},
    ),
}


@pytest.mark.parametrize(("geometry", "bad", "words", "cure"), REFUSALS.values(), ids=REFUSALS)
def test_each_refusal_names_a_cure_that_works(geometry, bad, words, cure):
    set_up(geometry, "sto-3g", **bad)
    with refusal(words):
        psi4.energy(CASSCF)
    psi4.core.clean()
    set_options(**cure)
    psi4.energy(CASSCF)
    assert (
        psi4.variable("LAMBDA-CASSCF ROOT 0 TOTAL ENERGY")
        <= psi4.variable("HF TOTAL ENERGY") + 1e-8
    )


def test_a_shell_in_a_core_potential_is_refused():
    with refusal("core potential replaces. The valence shells of I are 5s and 5p"):
        chooser("-1 1\nI", "def2-svp")(active_space="I 3d")


def test_a_space_too_large_is_refused_with_a_threshold_that_fits():
    choose = chooser("Li\nH 1 1.6\nsymmetry c1", "cc-pvtz")
    psi4.core.set_memory_bytes(80_000_000)
    with refusal("does not fit in .* set ACTIVE_THRESHOLD to") as error:
        choose(active_threshold=0)
    threshold = float(re.search(r"THRESHOLD to (\S+)\.$", str(error.value))[1])
    assert 2 <= len(choose(active_threshold=threshold).active) < 44
