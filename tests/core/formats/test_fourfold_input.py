"""Integrals with 4-fold symmetry are taken where the input leaves no doubt, and only there."""

import itertools

import numpy as np
import pytest

import twin
from pylambdaci import InputError, Integrals, read_fcidump, solve, write_fcidump, write_trexio
from pylambdaci._cli import main

MODEL = twin.fourfold_model(5, 2, 1, 2)
FOURFOLD = MODEL.two_body
EIGHTFOLD = (FOURFOLD + FOURFOLD.transpose(1, 0, 2, 3)) / 2
ORDERS = [(0, 1, 2, 3), (2, 3, 0, 1), (1, 0, 3, 2), (3, 2, 1, 0)]
PHYSICISTS, OPENFERMION = (0, 2, 1, 3), (0, 2, 3, 1)


def text(two_body, equivalent=ORDERS[:1], header=""):
    lines = [f"&FCI NORB=5,NELEC=3,MS2=1,{header} /"]
    for index in itertools.product(range(5), repeat=4):
        if two_body[index] and index == max(tuple(index[k] for k in own) for own in equivalent):
            lines.append(f"{two_body[index]:.15f} " + " ".join(str(p + 1) for p in index))
    lines += [f"{h:.15f} {p + 1} {q + 1} 0 0" for (p, q), h in np.ndenumerate(MODEL.one_body)]
    return "\n".join([*lines, "0.7 0 0 0 0\n"])


@pytest.fixture
def read(tmp_path):
    def from_text(content, **keywords):
        (tmp_path / "FCIDUMP").write_text(content)
        return read_fcidump(tmp_path / "FCIDUMP", **keywords)

    return from_text


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_file_is_recognised_however_many_orders_it_lists(read, caplog, count):
    assert read(text(FOURFOLD, ORDERS[:count])).two_body() == pytest.approx(FOURFOLD)
    assert not caplog.text


@pytest.mark.parametrize("order", [PHYSICISTS, OPENFERMION])
@pytest.mark.parametrize("two_body", [FOURFOLD, EIGHTFOLD], ids=["4-fold", "8-fold"])
def test_other_orders_are_refused_or_if_the_user_insists_warned_of(read, two_body, order):
    wrong = MODEL._replace(two_body=two_body.transpose(order), irreps=None, irrep=None)
    with pytest.raises(InputError, match="physicists' order"):
        wrong.integrals()
    for count in (1, 4):
        with pytest.raises(InputError, match="chemists' order"):
            read(text(wrong.two_body, ORDERS[:count]))
    for forced in (wrong.integrals(fourfold=True), read(text(wrong.two_body, header="IGENERAL=1"))):
        assert "physicists' order" in solve(forced, num_dets=1).warnings[0]


def test_damage_is_not_mistaken_for_4_fold_symmetry(read):
    one_changed = EIGHTFOLD.copy()
    one_changed[tuple(np.transpose([(4, 0, 4, 0), (0, 4, 0, 4)]))] += 0.01
    unique = text(EIGHTFOLD, ORDERS + [(q, p, r, s) for p, q, r, s in ORDERS])
    lost = [line for line in text(FOURFOLD, ORDERS).splitlines(True) if " 5 1 5 1" not in line]
    for content in (
        text(one_changed, ORDERS),
        unique.replace("/\n", "/\n0.3 5 1 1 5\n0.2 4 1 1 4\n"),
        "".join(lost),
    ):
        with pytest.raises(InputError, match="listed elsewhere"):
            read(content)
    assert "leave fourfold out" in solve(read(unique, fourfold=True), num_dets=1).warnings[0]
    with pytest.raises(InputError, match="IGENERAL says that all integrals are listed"):
        read(text(FOURFOLD, ORDERS, header="IGENERAL=1"))


def test_a_hamiltonian_that_is_not_hermitian_is_always_refused(read):
    two_body = FOURFOLD.copy()
    two_body[0, 4, 0, 4] += 0.01
    for keywords in ({}, {"fourfold": True}):
        with pytest.raises(InputError, match="Hermitian"):
            Integrals(MODEL.one_body, two_body, 3, **keywords)
        with pytest.raises(InputError, match="Hermitian" if keywords else "listed elsewhere"):
            read(text(two_body), **keywords)


def test_a_general_file_that_has_8_fold_symmetry_serves_every_method(read):
    integrals = read(text(EIGHTFOLD, header="IGENERAL=1"))
    assert integrals.two_body() == pytest.approx(EIGHTFOLD)
    assert solve(integrals, "lambda-casscf", active=[2], restricted_docc=[1]).casscf


def test_a_written_file_gives_the_same_states_and_a_checkpoint_tells_it_apart(tmp_path, capsys):
    path, checkpoint = tmp_path / "FCIDUMP", tmp_path / "a.chk"
    write_fcidump(path, MODEL.integrals())
    exact = twin.spectrum(MODEL, twin.all_determinants(MODEL))[0][0]
    keywords = {"lambda_": twin.FULL_CI, "multiplicity": 0, "checkpoint": checkpoint}
    found = solve(path, **keywords).wavefunction
    assert twin.energy_from_densities(read_fcidump(path), found) == pytest.approx(exact)
    other = FOURFOLD.copy()
    other[0, 4, 0, 4] = other[4, 0, 4, 0] = other[0, 4, 0, 4] + 0.01
    with pytest.raises(InputError, match="integrals"):
        solve(MODEL._replace(two_body=other).integrals(), **keywords)
    assert not main([str(path), "--fourfold", "--lambda", "1e6", "--multiplicity", "0"])
    assert f"{exact:.8f}"[:-1] in capsys.readouterr().out


def test_what_needs_8_fold_symmetry_refuses(tmp_path):
    with pytest.raises(InputError, match="only 4-fold symmetry"):
        solve(MODEL.integrals(), "lambda-casscf", active=[1, 1])
    with pytest.raises(InputError, match="only 4-fold symmetry"):
        write_trexio(tmp_path / "a.h5", integrals=MODEL.integrals())
