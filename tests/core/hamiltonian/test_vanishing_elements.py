"""Elements that only a symmetry beyond the point group's makes small."""

import numpy as np
import pytest

import twin
from pylambdaci import solve
from pylambdaci._hamiltonian import Hamiltonian
from pylambdaci._runtime import Runtime, Threads


def stored(breaking):
    """The bytes of H in C1 if a symmetry is broken so slightly, and the error of a product."""
    symmetric, other = twin.random_model(7, 3, 2, 8), twin.random_model(7, 3, 2)
    model = other._replace(
        one_body=symmetric.one_body + breaking * other.one_body,
        two_body=symmetric.two_body + breaking * other.two_body,
    )
    integrals = model.integrals()
    wavefunction = solve(integrals, num_dets=290, multiplicity=0).wavefunction
    dense = twin.hamiltonian(model, twin.determinants_of(wavefunction, 7))
    with Threads(1) as threads:
        runtime = Runtime(threads, 10**9)
        operator = Hamiltonian(wavefunction._space, integrals._packed, runtime, spin_flip=False)
        operator.store(10**9)
        identity, images = np.eye(len(dense)), np.empty_like(dense)
        operator.apply(identity, images)
    return operator.stored_bytes, np.abs(images + operator.lowest_energy * identity - dense).max()


def test_rounding_noise_takes_no_memory_and_nothing_larger_is_lost():
    (noisy, _), (weak, error) = stored(1e-14), stored(1e-9)
    assert noisy < weak / 2
    assert error == pytest.approx(0, abs=2e-13)
