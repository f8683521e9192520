"""The full-CI workloads. Making their integrals for the first time needs PySCF."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from workloads import FOLDER


class FullCI(NamedTuple):
    name: str
    field: Callable[[], Any]  # the SCF, not yet run
    frozen: int
    scf_energy: float
    exact: float
    accuracy: float
    variational: float  # the energy of the race in the SCF's orbitals
    sizes: tuple[int, ...]  # the cheapest steps found by which lambdaci reaches it

    def fcidump(self) -> Path:
        path = FOLDER / f"{self.name}.fcidump"
        if not path.exists():
            from pyscf import mcscf
            from pyscf.tools import fcidump

            field = self.field().run(conv_tol=1e-11, max_cycle=200)
            if abs(field.e_tot - self.scf_energy) > 1e-6:
                raise RuntimeError(f"The SCF of {self.name} has ended at {field.e_tot}.")
            size, electrons = field.mol.nao - self.frozen, field.mol.nelectron - 2 * self.frozen
            active, labels = mcscf.CASCI(field, size, electrons), fcidump.ORBSYM_MAP["D2h"]
            one_body, constant = active.get_h1eff()
            irreps = np.take(labels, field.get_orbsym()[self.frozen :]).tolist()
            FOLDER.mkdir(parents=True, exist_ok=True)
            two_body = active.get_h2eff()
            fcidump.from_integrals(
                path, one_body, two_body, size, electrons, constant, orbsym=irreps, tol=1e-12
            )
        return path


def _nitrogen() -> Any:
    from pyscf import gto, scf

    atoms = "N 0 0 0; N 0 0 2.118"
    return scf.RHF(gto.M(atom=atoms, unit="bohr", basis="cc-pvdz", symmetry="D2h", verbose=0))


def _chromium() -> Any:
    """Ahlrichs' SV basis is def2-SVP without its third p shell and its f shell."""
    from pyscf import gto, scf

    shells = gto.basis.load("def2-svp", "Cr")
    third_p = [shell for shell in shells if shell[0] == 1][2]
    basis = [shell for shell in shells if shell[0] < 3 and shell is not third_p]
    atoms = "Cr 0 0 0; Cr 0 0 1.5"
    field = scf.RHF(gto.M(atom=atoms, basis={"Cr": basis}, symmetry="D2h", verbose=0))
    irreps = "Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"
    field.irrep_nelec = dict(zip(irreps, (16, 2, 4, 4, 0, 10, 6, 6)))
    return field


FULL_CI = {
    "F1": FullCI("F1", _nitrogen, 2, -108.9493779, -109.278339, 1e-4, -109.2725, (10_000, 76_000)),
    "F2": FullCI(
        "F2", _chromium, 12, -2085.5729708, -2086.42095, 1e-3, -2086.351, (4000, 20_000, 78_000)
    ),
}
