"""Rotated integrals, packed densities and ORBITALS, against dense tensors."""

import numpy as np
import pytest
import scipy.linalg

import twin
from pylambdaci import InputError, Integrals, load_wavefunction, solve
from pylambdaci._orbitals import (
    localised_orbitals,
    orbital_gradient,
    orbital_hessian_diagonal,
    rotated,
    with_irreps,
)
from pylambdaci._rdm import averaged_rdms
from pylambdaci._runtime import Runtime, Threads

SD = "lambda+sd-ci"


def turn(model, scale=0.3):
    generator = np.random.default_rng(1).normal(scale=scale, size=(model.size,) * 2)
    return scipy.linalg.expm((generator - generator.T) * (model.irreps[:, None] == model.irreps))


def energy_in(model, wavefunction, orbitals):
    integrals = twin.in_orbitals(model, orbitals).integrals()
    roots = range(len(wavefunction.energies))
    return np.mean([twin.energy_from_densities(integrals, wavefunction, root) for root in roots])


@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES)
def test_rotation_in_a_subgroup(sizes):
    model = twin.random_model(*sizes)
    lower = model._replace(irreps=model.irreps & 1, irrep=model.irrep & 1)
    with Threads(2) as threads:
        found = rotated(with_irreps(model.integrals()._packed, lower.irreps), turn(lower), threads)
    expected = twin.in_orbitals(lower, turn(lower)).integrals()._packed
    assert found.two_body == pytest.approx(expected.two_body, abs=1e-12)
    assert found.one_body == pytest.approx(expected.one_body, abs=1e-12)


@pytest.mark.parametrize("sizes", [(7, 3, 3, 1), (7, 4, 2, 2), (5, 1, 0, 1), (9, 2, 2, 4)])
def test_packed_densities_give_the_energy_and_its_derivatives(sizes):
    model = twin.random_model(*sizes)
    found = solve(model.integrals(), SD, num_dets=12, tau=1e-3, num_roots=2).wavefunction
    packed = model.integrals()._packed
    with Threads(2) as threads:
        runtime, spin_flip = Runtime(threads, 10**9), sizes[1] == sizes[2]
        density = averaged_rdms(found._space, found.vectors, packed, runtime, spin_flip=spin_flip)
    other = twin.in_orbitals(model, turn(model)).integrals()._packed
    total = (
        other.constant
        + np.vdot(other.one_body, density.one_body)
        + other.two_body @ density.two_body
    )
    assert total == pytest.approx(energy_in(model, found, turn(model)), abs=1e-11)

    gradient = orbital_gradient(packed, density)
    curvatures = orbital_hessian_diagonal(packed, density)
    for p, q in np.argwhere(np.tril(model.irreps[:, None] == model.irreps, -1))[:6]:
        generator = np.zeros((model.size,) * 2)
        generator[p, q], generator[q, p] = 1e-3, -1e-3
        up, down = (energy_in(model, found, scipy.linalg.expm(s * generator)) for s in (1, -1))
        assert gradient[p, q] == pytest.approx((up - down) / 2e-3, abs=1e-5)
        assert curvatures[p, q] == pytest.approx(
            (up + down - 2 * found.energies.mean()) / 1e-6, abs=1e-4
        )


@pytest.mark.parametrize("method", ["lambda-ci", SD])
@pytest.mark.parametrize("sizes", [(7, 3, 3, 1), (7, 3, 2, 2)])
def test_optimised_orbitals_are_a_minimum_for_the_same_determinants(sizes, method, tmp_path):
    model, keywords = twin.random_model(*sizes), {"num_dets": 15, "tau": 1e-3, "num_roots": 2}
    plain = solve(model.integrals(), method, **keywords)
    keywords |= {"orbitals": "optimized", "checkpoint": tmp_path / "a.chk"}
    result = solve(model.integrals(), method, **keywords)
    found, energy = result.wavefunction, result.energies.mean()
    assert twin.determinants_of(found, 7) == twin.determinants_of(plain.wavefunction, 7)
    assert energy == pytest.approx(energy_in(model, found, found.orbitals), abs=1e-10)
    assert energy < plain.energies.mean() - 1e-4
    up = energy_in(model, found, found.orbitals @ turn(model, 1e-3))
    down = energy_in(model, found, found.orbitals @ turn(model, 1e-3).T)
    assert abs(up - down) < 1e-6 < up + down - 2 * energy
    assert load_wavefunction(tmp_path / "a.chk").orbitals == pytest.approx(found.orbitals)
    assert solve(model.integrals(), method, **keywords).energies == pytest.approx(
        result.energies, abs=1e-6
    )


def test_natural_orbitals_are_those_of_the_mean_density_and_the_method_runs_in_them():
    model, keywords = twin.random_model(7, 3, 2, 2), {"lambda_": 1.0, "tau": 1e-4, "num_roots": 2}
    plain = solve(model.integrals(), SD, **keywords).wavefunction
    result = solve(model.integrals(), SD, orbitals="natural", **keywords)
    density = result.orbitals.T @ (plain.rdm1(0) + plain.rdm1(1)) @ result.orbitals
    assert density == pytest.approx(np.diag(np.diag(density)), abs=1e-6)
    expected = solve(twin.in_orbitals(model, result.orbitals).integrals(), SD, **keywords)
    assert result.energies == pytest.approx(expected.energies, abs=1e-9)
    assert np.abs(result.energies - plain.energies).min() > 1e-5


def test_localisation_finds_the_sites_of_a_lattice():
    sites = np.linalg.eigh(np.eye(6, k=1) + np.eye(6, k=-1))[1]
    repulsion = np.einsum("ip,iq,ir,is->pqrs", sites, sites, sites, sites)
    packed = Integrals(np.eye(6), repulsion, 12, orbital_irreps=[0, 1] * 3)._packed
    orbitals, irreps = localised_orbitals(packed, np.full(6, 2.0), 0.5, may_lower=True)
    assert not irreps.any()
    assert np.abs(sites @ orbitals).max(axis=0) == pytest.approx(1, abs=1e-3)


def test_orbitals_that_do_not_fit_are_refused_before_they_are_built():
    integrals = twin.random_model(40, 2, 2).integrals()
    assert solve(integrals, SD, num_dets=5, tau=1e-2, memory="25MB", threads=1).energy
    with pytest.raises(InputError, match="in all their forms"):
        solve(integrals, SD, num_dets=5, tau=1e-2, memory="25MB", threads=1, orbitals="optimized")
