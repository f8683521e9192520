"""The entries of ACTIVE_SPACE, free atoms, and pi systems, from plain arrays."""

import numpy as np
import pytest

from pylambdaci import InputError
from pylambdaci._active_space.free_atom import (
    RADII,
    metal_shell,
    radial_functions,
    shells_in_ecp,
    valence_shells,
)
from pylambdaci._active_space.pi_system import pi_directions
from pylambdaci._active_space.projection import cut_in_widest_gap
from pylambdaci._problem import Atom, Options

BOHR = 0.529177
ELEMENTS = {"H": (1, 0.31), "C": (6, 0.76), "N": (7, 0.71), "O": (8, 0.66), "Fe": (26, 1.32)}
PROPENE = """C 0 0 0; C 1.34 0 0; C 2.19 1.24 0; H -0.56 0.93 0; H -0.56 -0.93 0; H 1.86 -0.96 0
H 1.58 2.14 0; H 2.84 1.27 0.88; H 2.84 1.27 -0.88"""
# Twisted by a right angle about the x axis, so that the two ends have different planes.
BUTADIENE = """C 0 0 0; C -0.75 1.11 0; C 1.48 0 0; C 2.23 0 1.11; H -0.47 -0.98 0; H -0.31 2.10 0
H -1.83 1.05 0; H 1.95 0 -0.98; H 1.79 0 2.10; H 3.31 0 1.05"""
METHANOL = """C 0 0 0; O 1.43 0 0; H 1.75 0.91 0; H -0.36 -1.03 0; H -0.39 0.5 0.89
H -0.39 0.5 -0.89"""


def atoms(geometry):
    rows = [line.split() for line in geometry.replace("\n", ";").split(";")]
    return [
        Atom(
            name,
            name,
            ELEMENTS[name][0],
            0,
            np.array(xyz, float) / BOHR,
            ELEMENTS[name][1] / BOHR,
            [],
        )
        for name, *xyz in rows
    ]


@pytest.mark.parametrize(
    ("given", "canonical"),
    [
        (["Cu3d", "CU4D", "o 2p"], "[Cu 3d, Cu 4d, O 2p]"),
        ("[c12 2p, C_a2p, c122p]", "[C12 2p, C_a 2p]"),
        (["pi", "O2p"], "[PI, O 2p]"),
        ([4, 5.0, "1b1"], "[4, 5, 1B1]"),
        ([], None),
    ],
)
def test_every_spelling_of_a_list_is_read_alike(given, canonical):
    assert Options(active_space=given).active_space == canonical
    assert Options(active_space=canonical).active_space == canonical


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"active_space": "valance"}, "Did you mean VALENCE"),
        ({"active_space": "Fe 2d"}, "The lowest is 3d"),
        ({"active_space": ["C 2pz"]}, "cannot read"),
        ({"active_space": [True]}, "has the entry True"),
        ({"active_space": "pi", "active_threshold": 0.1}, "is for ACTIVE_SPACE AUTO"),
        ({"active_threshold": 1.0}, "Set it to a small number"),
    ],
)
def test_bad_entries_are_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        Options(**keywords)


def names(shells):
    return " ".join(map(str, shells))


def test_the_shells_of_the_elements():
    valence = {1: "1s", 3: "2s 2p", 29: "4s 3d", 30: "4s 3d", 53: "5s 5p", 64: "6s 5d 4f"}
    assert {number: names(valence_shells(number)) for number in valence} == valence
    metals = [number for number in range(1, 37) if metal_shell(number)]
    assert metals == list(range(21, 30))
    assert all(map(metal_shell, (46, 47, 57, 71, 79)))
    assert names(shells_in_ecp(47, 28)) == "1s 2s 2p 3s 3p 3d"
    assert names(shells_in_ecp(79, 60)).endswith("4d 4f")
    assert names(shells_in_ecp(57, 46)).endswith("4p 4d")


@pytest.mark.parametrize(
    ("number", "shell", "radius"), [(1, "1s", 1.5), (8, "2p", 1.232), (26, "3d", 1.073)]
)
def test_the_free_atoms_have_about_the_mean_radii_of_hartree_fock(number, shell, radius):
    (function,) = (f for each, f in radial_functions(number).items() if str(each) == shell)
    assert function**2 @ RADII == pytest.approx(radius, rel=0.1)


def test_pi_atoms_are_found_from_their_own_bonds():
    propene, twisted = (pi_directions(atoms(geometry)) for geometry in (PROPENE, BUTADIENE))
    assert {atom: abs(normal).argmax() for atom, normal in propene.items()} == {0: 2, 1: 2}
    assert [abs(normal).argmax() for normal in twisted.values()] == [2, 2, 1, 1]
    assert list(pi_directions(atoms(PROPENE + "; Fe 0.67 0 1.9"))) == [0, 1]
    assert pi_directions(atoms(METHANOL)) == pi_directions(atoms("N 0 0 0; N 0 0 1.1")) == {}


def test_no_threshold_separates_a_pair_that_noise_has_split():
    values = np.array([0.06, 0.0301, 0.0299, 0.021, 0.0101, 0.0099, 0.004])
    for threshold in np.geomspace(0.003, 0.07, 400):
        kept = values >= cut_in_widest_gap(values, threshold, 0.8)
        assert (kept[1], kept[4]) == (kept[2], kept[5])
        assert kept[values >= threshold].all()
        assert not kept[values < 0.8 * threshold].any()
