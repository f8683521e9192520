"""TREXIO files without Psi4. The other side of each exchange is the bare library."""

import json
import sys

import numpy as np
import pytest
import trexio

import twin
from commands import run
from pylambdaci import (
    InputError,
    Integrals,
    TooLargeError,
    read_trexio,
    solve,
    write_fcidump,
    write_trexio,
)
from pylambdaci._cli import main

MODEL = twin.random_model(7, 4, 3, 4)
CLASSES = ["Inactive", "Core", "Active", "Active", "Deleted", "Virtual", "Active"]
INSIDE = [d for d in twin.all_determinants(MODEL) if d & 0x912 == 0x102]  # 1 is full, 4 empty
ACTIVE = np.array([c == "Active" for c in CLASSES])
ACTIVE_ONLY = {
    "mo_1e_int_core_hamiltonian": MODEL.one_body * np.outer(ACTIVE, ACTIVE),
    "mo_2e_int_eri": np.einsum("pqrs,p,q,r,s->prqs", MODEL.two_body, *4 * [ACTIVE]),
}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def foreign_file(path="in.h5", *, back_end=trexio.TREXIO_HDF5, determinants=INSIDE, **changes):
    """As another program might write it: every permutation, and no core Hamiltonian."""
    fields = {
        "nucleus_repulsion": MODEL.constant,
        "electron_up_num": 4,
        "electron_dn_num": 3,
        "mo_num": 7,
        "mo_class": CLASSES,
        "mo_symmetry": [("1a1", "a2", "B1", "2B2")[irrep] for irrep in MODEL.irreps],
        "mo_1e_int_kinetic": MODEL.one_body + np.eye(7),
        "mo_1e_int_potential_n_e": -0.75 * np.eye(7),
        "mo_1e_int_ecp": -0.25 * np.eye(7),
        "mo_2e_int_eri": MODEL.two_body.transpose(0, 2, 1, 3),
    } | changes
    with trexio.File(path, "w", back_end) as file:
        for name, value in fields.items():
            if name == "mo_2e_int_eri" and value is not None:
                indices = np.argwhere(value)
                trexio.write_mo_2e_int_eri(file, 0, len(indices), indices, value[value != 0])
            elif value is not None:
                getattr(trexio, f"write_{name}")(file, value)
        if determinants:
            words = [[d % 128, d >> 7] for d in determinants]
            trexio.write_determinant_list(file, 0, len(words), words)
    return path


@pytest.mark.parametrize("back_end", [trexio.TREXIO_HDF5, trexio.TREXIO_TEXT])
def test_a_foreign_file_with_core_and_deleted_orbitals(back_end):
    path = foreign_file(back_end=back_end, determinants=INSIDE[::2])
    result = solve(
        path, lambda_=np.inf, multiplicity=0, root_irrep=["A1", "A2", "B1", "B2"][MODEL.irrep]
    )
    assert result.energy == pytest.approx(twin.spectrum(MODEL, INSIDE)[0][0], abs=1e-9)
    for integrals in (read_trexio(path), MODEL.integrals()):
        result = solve(integrals, determinants=path, multiplicity=0)
        assert result.energy == pytest.approx(twin.spectrum(MODEL, INSIDE[::2])[0][0], abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mo_2e_int_eri": None}, "lacks mo_2e_int_eri"),
        ({"mo_2e_int_eri": MODEL.two_body}, "physicists' order"),
        ({"mo_2e_int_eri": MODEL.two_body + np.nan}, "NaN"),
        ({"mo_1e_int_potential_n_e": None}, "lacks mo_1e_int_potential_n_e"),
        ({"mo_1e_int_overlap": 1.1 * np.eye(7)}, "not orthonormal"),
        ({"mo_1e_int_kinetic_im": np.eye(7)}, "complex"),
        ({"mo_spin": [0, 0, 0, 0, 1, 1, 1]}, "unrestricted"),
        ({"mo_class": ["Frozen"] * 7}, "mo_class must be"),
        ({"mo_class": ["Core"] * 4 + ["Active"] * 3}, "do not fit 4 Core"),
        ({"mo_symmetry": ["A'", 'A"'] * 3 + ["A'"]}, "mo_symmetry contradicts"),
        (ACTIVE_ONLY, "orbital 1 .* has no integrals at all"),
        ({"determinants": []}, "lacks determinant_list"),
        ({"determinants": [INSIDE[0], 0b0000111_0010111]}, "determinant 1 .* occupies orbital 4"),
        ({"determinants": [0b0001101_0001111]}, "determinant 0 .* empties orbital 1"),
    ],
)
def test_refusals(changes, message):
    path = foreign_file(**changes)
    with pytest.raises(InputError, match=f"in.h5.*{message}"):
        solve(path, determinants=path)


def test_complex_orbitals_with_real_integrals_are_refused():
    momenta = np.indices((7,) * 4)
    hubbard = 0.5 * ((momenta[0] + momenta[1] - momenta[2] - momenta[3]) % 7 == 0)
    changes = {"mo_class": None, "mo_symmetry": None, "mo_1e_int_kinetic": np.eye(7)}
    with pytest.raises(InputError, match="plane waves"):
        read_trexio(foreign_file(mo_2e_int_eri=hubbard, **changes))


def test_more_down_than_up_electrons():
    flipped = [d >> 7 | d % 128 << 7 for d in INSIDE[::2]]
    path = foreign_file(electron_up_num=3, electron_dn_num=4, determinants=flipped)
    result = solve(path, determinants=path, multiplicity=0)
    assert result.energy == pytest.approx(twin.spectrum(MODEL, INSIDE[::2])[0][0], abs=1e-9)


def test_warnings_limits_and_damage(tmp_path, capfd):
    path = foreign_file(mo_symmetry=["E1gx"] * 7, nucleus_repulsion=None)
    result = solve(path, determinants=path, multiplicity=0)
    assert result.energy + MODEL.constant == pytest.approx(twin.spectrum(MODEL, INSIDE)[0][0])
    assert ["mo_symmetry" in text for text in result.warnings] == [True, False]
    assert "nucleus_repulsion" in result.warnings[1]
    with pytest.raises(TooLargeError):
        read_trexio(path, memory=1000)
    with pytest.raises(InputError, match=r"7 orbitals, 5 of them .* the integrals have 4"):
        solve(twin.random_model(4, 2, 2).integrals(), determinants=path)
    (tmp_path / "cut.h5").write_bytes((tmp_path / path).read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        read_trexio("cut.h5")
    assert not capfd.readouterr().err


@pytest.mark.parametrize("sizes", [(7, 3, 2, 4), (6, 3, 3, 1), (4, 2, 0, 1)])
def test_the_library_reads_an_eigenvector_of_the_integrals_that_it_reads(sizes, monkeypatch):
    for module in ("library", "writer"):
        monkeypatch.setattr(f"pylambdaci._formats.trexio.{module}.BATCH", 50)
    model, size = twin.random_model(*sizes), sizes[0]
    result = solve(model.integrals(), lambda_=2.0, num_roots=2, r_convergence=1e-9)
    write_trexio("out.h5", result.wavefunction, model.integrals(), root=1)
    with trexio.File("out.h5", "r", trexio.TREXIO_AUTO) as file:
        count = trexio.read_determinant_num(file)
        words = trexio.read_determinant_list(file, 0, count)[0].tolist()
        vector = trexio.read_determinant_coefficient(file, 0, count)[0]
        indices, values, _, _ = trexio.read_mo_2e_int_eri(file, 0, size**4)
        density = trexio.read_rdm_1e_up(file)
        assert trexio.read_electron_num(file) == sum(model.electrons)
    assert values == pytest.approx(model.two_body.transpose(0, 2, 1, 3)[tuple(indices.T)])
    determinants = [alpha | beta << size for alpha, beta in words]
    product = twin.hamiltonian(model, determinants) @ vector
    assert product == pytest.approx(result.energies[1] * vector, abs=1e-8)
    assert (np.diff(np.abs(vector)) <= 0).all()
    assert density == pytest.approx(
        twin.densities(size, determinants, vector, vector)[0][:size, :size]
    )
    assert read_trexio("out.h5").two_body() == pytest.approx(model.two_body, abs=1e-15)
    for start in ({"determinants": "out.h5"}, {"lambda_": 2.0}):
        assert solve("out.h5", num_roots=2, **start).energies == pytest.approx(result.energies)


@pytest.mark.parametrize("keywords", [{"orbitals": "natural"}, {"orbitals": "optimized"}])
def test_integrals_follow_the_wavefunction_into_its_orbitals(keywords):
    result = solve(MODEL.integrals(), "lambda+sd-ci", lambda_=2.0, tau=1e-4, **keywords)
    write_trexio("out.h5", result.wavefunction, MODEL.integrals())
    assert solve("out.h5", determinants="out.h5").energy == pytest.approx(result.energy, abs=1e-8)
    assert abs(solve(MODEL.integrals(), determinants="out.h5").energy - result.energy) > 1e-5


def test_strings_of_two_words():
    size = 66
    one_body = np.diag(-np.arange(size, dtype=float))
    pairs = size * (size + 1) // 2
    integrals = Integrals(one_body, np.zeros((pairs, pairs)), (2, 1))
    alpha, beta = [[63, 65], [0, 64]], [[64], [63]]
    write_trexio("out.h5", solve(integrals, determinants=(alpha, beta)).wavefunction)
    with trexio.File("out.h5", "r", trexio.TREXIO_AUTO) as file:
        for row, words in enumerate(trexio.read_determinant_list(file, 0, 2)[0]):
            up, down = trexio.to_orbital_list_up_dn(2, words)
            assert (list(up), list(down)) == (alpha[row], beta[row])
    assert solve(integrals, determinants="out.h5").energy == -63 - 65 - 64


def test_the_command_writes_and_reads(capsys, monkeypatch):
    write_fcidump("model.fcidump", MODEL.integrals())
    assert main(["model.fcidump", "--lambda", "3", "--write-trexio", "out.h5", "--json"]) == 0
    assert main(["out.h5", "--determinants", "out.h5", "--json"]) == 0
    expected = twin.spectrum(MODEL, list(twin.model_space(MODEL, 3.0)))[0][0]
    energies = [json.loads(line)["energy"] for line in capsys.readouterr().out.splitlines()]
    assert energies == pytest.approx([expected] * 2, abs=1e-8)
    for target, message in (("out.h5", "which this run reads"), ("no/out.h5", "Cannot write")):
        assert main(["out.h5", "--lambda", "1", "--write-trexio", target]) == 1
        printed = capsys.readouterr()
        assert (message in printed.err, printed.out) == (True, "")
    monkeypatch.setitem(sys.modules, "trexio", None)
    assert main(["out.h5", "--lambda", "1"]) == 1
    assert "the trexio extra" in capsys.readouterr().err


def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    write_trexio("out.h5", integrals=MODEL.integrals())
    earlier = (tmp_path / "out.h5").read_bytes()
    code = f"""
import resource, sys, pylambdaci
integrals = pylambdaci.read_trexio("out.h5")
resource.setrlimit(resource.RLIMIT_FSIZE, ({len(earlier) - 500},) * 2)
try:
    pylambdaci.write_trexio("out.h5", integrals=integrals)
except pylambdaci.InputError as error:
    sys.exit(str(error))
"""
    (message,) = run("python", "-c", code).stderr.splitlines()
    assert message.startswith("Cannot write out.h5")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]
