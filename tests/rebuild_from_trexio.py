"""Prints what PySCF makes of TREXIO files, as JSON. It runs in the environment that has PySCF.

Nothing is assumed of the order, sign or norm of a function: each is evaluated by the formulas of
the TREXIO specification, and fitted with PySCF's.
"""

import json
import math
import sys

import numpy as np
import scipy.special
import trexio
from pyscf import ao2mo, fci, gto, scf


def polynomials(momentum, x, y, z, cartesian):
    if cartesian:
        powers = [(a, b) for a in range(momentum + 1) for b in range(momentum + 1 - a)]
        return [x**a * y**b * z ** (momentum - a - b) for a, b in sorted(powers, reverse=True)]
    radius = np.sqrt(x * x + y * y + z * z)

    def harmonic(m):
        angular = scipy.special.sph_harm_y(momentum, m, np.arccos(z / radius), np.arctan2(y, x))
        return math.sqrt(4 * math.pi / (2 * momentum + 1)) * radius**momentum * angular

    functions = [harmonic(0)]
    for m in range(1, momentum + 1):
        functions.append((harmonic(-m) + (-1) ** m * harmonic(m)) / math.sqrt(2))
        functions.append(1j * (harmonic(-m) - (-1) ** m * harmonic(m)) / math.sqrt(2))
    return np.real(functions)


def ecps(read, names):
    found = {}
    fields = "nucleus_index", "ang_mom", "power", "exponent", "coefficient"
    for atom, momentum, power, *term in zip(*(read(f"ecp_{field}") for field in fields)):
        channel = -1 if momentum == read("ecp_max_ang_mom_plus_1")[atom] else int(momentum)
        found.setdefault(atom, {}).setdefault(channel, [[] for _ in range(7)])[power + 2] += [term]
    return {
        names[atom]: [int(read("ecp_z_core")[atom]), sorted(channels.items())]
        for atom, channels in found.items()
    }


def molecule_and_functions(read, has_ecp):
    """The molecule, and the file's functions as [PySCF's function, the file's]."""
    centres, cartesian = read("nucleus_coord"), bool(read("ao_cartesian"))
    names = [f"{label}{atom}" for atom, label in enumerate(read("nucleus_label"))]
    generator = np.random.default_rng(0)
    offsets = generator.normal(size=(900, 1, 3)) * np.geomspace(0.01, 2, 900)[:, None, None]
    points = (centres + offsets).reshape(-1, 3)
    basis, values = {name: [] for name in names}, []
    for shell, (atom, momentum) in enumerate(
        zip(read("basis_nucleus_index"), read("basis_shell_ang_mom").tolist())
    ):
        own = read("basis_shell_index") == shell
        exponents = read("basis_exponent")[own]
        weights = (read("basis_coefficient") * read("basis_prim_factor"))[own]
        for_normalised = weights / gto.gto_norm(momentum, exponents)
        basis[names[atom]].append([momentum, *zip(exponents, for_normalised)])
        vectors = points - centres[atom]
        radial = np.exp(-np.outer((vectors**2).sum(axis=1), exponents)) @ weights
        radial *= read("basis_shell_factor")[shell]
        values += [radial * angular for angular in polynomials(momentum, *vectors.T, cartesian)]
    molecule = gto.M(
        atom=list(zip(names, centres)),
        unit="bohr",
        basis=basis,
        ecp=ecps(read, names) if has_ecp else {},
        cart=cartesian,
        charge=round(read("nucleus_charge").sum()) - read("electron_num"),
        spin=read("electron_up_num") - read("electron_dn_num"),
        verbose=0,
    )
    assert molecule.nelec == (read("electron_up_num"), read("electron_dn_num"))
    values = np.transpose(values) * read("ao_normalization")
    return molecule, np.linalg.lstsq(molecule.eval_gto("GTOval", points), values)[0]


def rebuild(file):
    def read(name, *arguments):
        return getattr(trexio, f"read_{name}")(file, *arguments)

    molecule, functions = molecule_and_functions(read, trexio.has_ecp_num(file))
    orbitals, count = functions @ read("mo_coefficient").T, read("determinant_num")
    words = trexio.get_int64_num(file)
    occupied = np.zeros((count, 2, read("mo_num")), dtype=int)
    for row, determinant in zip(occupied, read("determinant_list", 0, count)[0]):
        for spin, own in zip(row, trexio.to_orbital_list_up_dn(words, determinant)):
            spin[own] = 1
    core = np.array(read("mo_class")) == "Core"
    active = occupied.any(axis=(0, 1)) & ~core
    assert occupied[:, :, core].all()
    assert core[: core.sum()].all()
    size, electrons = int(active.sum()), tuple(int(n - core.sum()) for n in molecule.nelec)
    strings = occupied[:, :, active] @ (1 << np.arange(size))
    vector = np.zeros([math.comb(size, n) for n in electrons])
    addresses = (
        fci.cistring.strs2addr(size, n, own) for n, own in zip(electrons, strings.T.copy())
    )
    vector[tuple(addresses)] = read("determinant_coefficient", 0, count)[0]

    bare, frozen = scf.hf.get_hcore(molecule), 2 * orbitals[:, core] @ orbitals[:, core].T
    eri, inner = molecule.intor("int2e", aosym="s8"), orbitals[:, active]
    coulomb, exchange = scf.hf.dot_eri_dm(eri, frozen)
    field = coulomb - exchange / 2
    one_body, two_body = inner.T @ (bare + field) @ inner, ao2mo.full(eri, inner)
    energy = molecule.energy_nuc() + np.vdot(frozen, bare + field / 2)
    energy += fci.direct_spin1.energy(one_body, two_body, vector, size, electrons)
    densities = np.array([np.diag(core * 1.0)] * 2)
    for density, part in zip(densities, fci.direct_spin1.make_rdm1s(vector, size, electrons)):
        density[np.ix_(active, active)] = part
    overlap = molecule.intor("int1e_ovlp")
    differences = {
        "orthonormality": orbitals.T @ overlap @ orbitals - np.eye(len(core)),
        "overlap": functions.T @ overlap @ functions - read("ao_1e_int_overlap"),
        "repulsion": molecule.energy_nuc() - read("nucleus_repulsion"),
        "spin densities": densities - [read("rdm_1e_up"), read("rdm_1e_dn")],
        "density": densities.sum(axis=0) - read("rdm_1e"),
    }
    errors = {name: float(np.abs(value).max()) for name, value in differences.items()}
    return {"energy": energy, "stated energy": read("state_energy"), "errors": errors}


if __name__ == "__main__":
    print(
        json.dumps([rebuild(trexio.File(path, "r", trexio.TREXIO_AUTO)) for path in sys.argv[1:]])
    )
