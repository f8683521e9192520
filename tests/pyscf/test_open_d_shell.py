"""The search where electrons of opposite spin repel each other most unevenly."""

import pytest

from pylambdaci import Integrals, solve
from tuning import tune

pytest.importorskip("pyscf")

from pyscf import gto, mcscf, scf


def test_widening_finds_what_the_proof_finds_in_a_cobalt_atom(monkeypatch):
    # Eight determinants lie beyond a whole step of the margin in which there is no other.
    field = scf.ROHF(gto.M(atom="Co", basis="6-31g", symmetry="D2h", spin=3, verbose=0))
    field.irrep_nelec = {"Ag": (6, 4), "B1g": (1, 0), "B2g": 2, "B3g": 2}
    active = mcscf.CASCI(field.run(conv_tol=1e-10), 18, 9)
    integrals = Integrals(
        active.get_h1eff()[0],
        active.get_h2eff(),
        (6, 3),
        orbital_irreps=field.get_orbsym()[9:],
        irrep=1,
    )
    proved = solve(integrals, lambda_=2.0).search
    tune(monkeypatch, max_proof_pairs=-1)
    tune(monkeypatch, max_charge_steps=-1)
    checked = solve(integrals, lambda_=2.0).search
    assert (proved.completeness, checked.completeness) == ("proved", "checked")
    assert checked.num_determinants == proved.num_determinants
