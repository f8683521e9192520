"""What a CI vector given as `ci0` tells: its irrep, and the determinants that it was solved in."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyscf.fci import cistring, direct_spin1

from .._determinants import Listing, Space, make_space, words_from_orbitals
from .._runtime import Floats, Ints
from . import _dense, _linear
from ._request import Request
from ._state import State


def as_vectors(ci0: Any, norb: int, electrons: tuple[int, int]) -> list[Floats]:
    """The dense vectors in `ci0`, each as [alpha string, beta string]. Other shapes give none."""
    shape = _dense.shape(norb, electrons)
    if ci0 is None or callable(ci0):
        return []
    is_one = isinstance(ci0, np.ndarray) and ci0.size == math.prod(shape)
    arrays = [np.asarray(vector) for vector in ([ci0] if is_one else ci0)]
    return [array.reshape(shape) for array in arrays if array.size == math.prod(shape)]


def irrep_of(guess: Any, request: Request) -> int | None:
    """PySCF's label for the irrep of a State or of dense vectors; None if they do not fit."""
    orbsym, electrons = request.orbsym, request.electrons
    assert orbsym is not None
    size = len(orbsym)
    if isinstance(guess, State):
        space = guess.wavefunction._space
        if (space.num_orbitals, guess._electrons) != (size, electrons):
            return None
        if guess._solution is not None:
            old = guess._solution.request
            is_same_group = old.orbsym is not None and set(old.orbsym) == set(orbsym)
            if is_same_group and old.options.root_irrep is None:
                return old.wfnsym
        if guess.wavefunction.orbitals is None:
            wavefunction, root = guess.wavefunction, guess.root
            irreps = space.irreps(orbsym % _linear.LABEL_STEP)
            irrep = int(irreps[np.abs(wavefunction.vectors[root]).argmax()])
            if not request.conserves_lz:
                return irrep
            rdms = wavefunction.rdm1(root), wavefunction.rdm2(root)
            return _linear.full_label(irrep, request.lz_matrix, *rdms)
        guess = [guess]
    for vector in as_vectors(guess, size, electrons)[:1]:
        largest = np.unravel_index(np.abs(vector).argmax(), vector.shape)
        alpha, beta = (_string_irreps(orbsym, count) for count in electrons)
        irrep = int(alpha[largest[0]] ^ beta[largest[1]])
        if not request.conserves_lz:
            return irrep
        rdms = direct_spin1.make_rdm12(vector / np.linalg.norm(vector), size, electrons)
        return _linear.full_label(irrep, request.lz_matrix, *rdms)
    return None


def determinants_of(
    vectors: list[Floats], request: Request, irrep: int, most: int
) -> tuple[Space, Floats] | None:
    """The determinants of this irrep that have a coefficient, and the vectors over them.

    Both have Ms = S. Returns None if there are no such determinants, or more than `most`.
    """
    if not vectors:
        return None
    size, electrons = request.integrals.num_orbitals, request.integrals.num_electrons
    # With the spins exchanged, the operator that lowers Ms raises it.
    exchanged = min(request.electrons), max(request.electrons)
    vectors = [vector if request.spins_exchanged else vector.T for vector in vectors]
    vectors = [
        _dense.lower_ms(vector, size, exchanged, request.ms_lowering).T for vector in vectors
    ]
    orbsym = request.integrals._system.orbital_irreps
    alpha, beta = (_string_irreps(orbsym, count) for count in electrons)
    present = np.any([vector != 0 for vector in vectors], axis=0) & (alpha[:, None] ^ irrep == beta)
    if not 0 < np.count_nonzero(present) <= most:
        return None
    words = (words_from_orbitals(_strings(size, count), size) for count in electrons)
    listing = Listing(*words, *np.array(np.nonzero(present), dtype=np.uint32))
    space = make_space([listing], size, electrons)
    return space, space.embed(listing, np.array([vector[present] for vector in vectors]))


def _strings(size: int, count: int) -> Ints:
    """[string, electron]: the occupied orbitals of every string, in PySCF's order."""
    return np.asarray(cistring.gen_occslst(range(size), count))


def _string_irreps(orbsym: Ints, count: int) -> Ints:
    occupied = (orbsym % _linear.LABEL_STEP)[_strings(len(orbsym), count)]
    return np.asarray(np.bitwise_xor.reduce(occupied, axis=1))
