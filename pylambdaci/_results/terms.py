"""Term symbols. Those of atoms and linear molecules need more than an irrep of D2h tells."""

from __future__ import annotations

import numpy as np

from .._problem import term_name
from .._runtime import Floats
from .wavefunction import Wavefunction

_LINEAR = ("Sigma", "Pi", "Delta", "Phi", "Gamma")
_ATOMIC = "SPDFGHIK"
_LEADING = 200  # determinants
_MOST_DEVIATION = 0.8  # of <L^2> from an eigenvalue; the nearest ones of one irrep are 4 apart
# Whether a Sigma state is even or odd under reflection in a plane that holds the axis.
_REFLECTION = {
    **dict.fromkeys(("A1", "Ag", "B1u", "B2u", "B3u"), "+"),
    **dict.fromkeys(("A2", "Au", "B1g", "B2g", "B3g"), "-"),
}


def term_symbol(multiplicity: int, irrep: str, wavefunction: Wavefunction, root: int) -> str:
    """A state that is no eigenstate of the angular momentum keeps the label of its irrep."""
    rotations, plain = wavefunction._system.rotations, term_name(multiplicity, irrep)
    if rotations is None:
        return plain
    is_atom = len(rotations) == 3
    names = _ATOMIC if is_atom else _LINEAR
    values = np.arange(len(names))
    deviations = np.abs(values * (values + is_atom) - _squared(rotations, wavefunction, root))
    value = int(deviations.argmin())
    if deviations[value] > _MOST_DEVIATION:
        return plain
    parity = f"_{irrep[-1]}" if irrep[-1] in "gu" else ""
    reflection = "" if is_atom or value else _REFLECTION.get(irrep, "")
    return f"{multiplicity}{names[value]}{parity}{reflection}"


def num_components(term: str) -> int | None:
    """The spatial degeneracy of an atom's or a linear molecule's term. None for a plain irrep."""
    name = term.lstrip("0123456789").partition("_")[0].rstrip("+-")
    if name in _LINEAR:
        return 1 if name == _LINEAR[0] else 2
    return 2 * _ATOMIC.index(name) + 1 if name in tuple(_ATOMIC) else None


def _squared(rotations: Floats, wavefunction: Wavefunction, root: int) -> float:
    """The sum of <L^2> over the axes, as the norm of L applied to the leading determinants."""
    space, vector, orbitals = wavefunction._space, wavefunction.vectors[root], wavefunction.orbitals
    leading = np.argsort(-np.abs(vector), kind="stable")[:_LEADING]
    alpha = space.alpha.occupied[space.alpha_index[leading]].tolist()
    beta = space.beta.occupied[space.beta_index[leading]].tolist()
    size, total = space.num_orbitals, 0.0
    for rotation in rotations if orbitals is None else orbitals.T @ rotations @ orbitals:
        targets = [np.flatnonzero(np.abs(column) > 1e-2).tolist() for column in rotation.T]
        image: dict[int, float] = {}
        for coefficient, up, down in zip(vector[leading].tolist(), alpha, beta):
            bits = sum(1 << p for p in up) + sum(1 << (size + p) for p in down)
            for shift, q in [(0, q) for q in up] + [(size, q) for q in down]:
                for p in targets[q]:
                    if not bits >> (shift + p) & 1:
                        between = (1 << max(p, q)) - (2 << min(p, q))
                        sign = (-1) ** (bits >> shift & between).bit_count()
                        key = bits ^ ((1 << p | 1 << q) << shift)
                        image[key] = image.get(key, 0.0) + sign * rotation[p, q] * coefficient
        total += sum(value**2 for value in image.values())
    return total / float(vector[leading] @ vector[leading])
