"""A user's list is the space: nothing is added to it, and nothing taken away in silence."""

import json

import numpy as np
import pytest

import twin
from manual import examples, run_example
from pylambdaci import InputError, TooLargeError, load_wavefunction, solve, write_fcidump
from pylambdaci._cli import main


def sample(model, count, seed=0):
    """The lowest determinant and a random choice of the others, as the twin writes them."""
    everything = twin.all_determinants(model)
    lowest = everything[twin.diagonal(model, everything).argmin()]
    chosen = np.random.default_rng(seed).permutation(len(everything))[:count]
    return list(dict.fromkeys([*(everything[index] for index in chosen), lowest]))


def integers(model, determinants):
    return [d % (1 << model.size) for d in determinants], [d >> model.size for d in determinants]


def mirror_image(model, determinant):
    return determinant >> model.size | determinant % (1 << model.size) << model.size


def assert_solves(wavefunction, model, determinants, roots):
    listed = twin.determinants_of(wavefunction, model.size)
    assert sorted(listed) == sorted(determinants)
    energies, s2, vectors = twin.spectrum(model, listed)
    assert wavefunction.energies == pytest.approx(energies[roots], abs=1e-8)
    assert wavefunction.s2 == pytest.approx(s2[roots], abs=1e-4)
    overlaps = np.abs((wavefunction.vectors * vectors[roots]).sum(axis=1))
    assert overlaps == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("sizes", twin.AWKWARD_SIZES)
def test_a_random_list_is_solved_as_it_is(sizes):
    model = twin.random_model(*sizes)
    determinants = sample(model, 2 * len(twin.all_determinants(model)) // 3 % 450)
    given = integers(model, determinants + determinants[::3])
    count = min(len(determinants), 2)
    result = solve(
        model.integrals(), determinants=given, multiplicity=0, num_roots=count, r_convergence=1e-7
    )
    assert_solves(result.wavefunction, model, determinants, np.arange(count))
    energy = twin.energy_from_densities(model.integrals(), result.wavefunction)
    assert energy == pytest.approx(result.energy, abs=1e-9)
    assert result.search.completeness == "given"
    # Random integrals over two orbitals can have K above J. The list itself adds no warning.
    assert all("above their Coulomb integral" in warning for warning in result.warnings)


@pytest.mark.parametrize("missing", [0, 1, 20])
def test_singlets_with_and_without_every_mirror_image(missing):
    """With a few missing, both spins still have the same strings."""
    model = twin.random_model(6, 3, 3)
    determinants = twin.all_determinants(model)
    for lone in [d for d in determinants if d < mirror_image(model, d)][3 : 3 + missing]:
        determinants.remove(lone)
    given = integers(model, determinants)
    result = solve(model.integrals(), determinants=given, num_roots=2, r_convergence=1e-7)
    singlets = np.flatnonzero(twin.spectrum(model, determinants)[1] < 1)[:2]
    assert singlets[1] > 1
    assert_solves(result.wavefunction, model, determinants, singlets)


@pytest.mark.parametrize("size", [7, 64, 66])
def test_every_form_of_a_list_names_the_same_determinants(size):
    from pylambdaci._determinants import bits_from_words
    from pylambdaci._formats import read_determinants

    generator = np.random.default_rng(size)
    rows = np.array([[generator.permutation(size)[:3] for _ in range(9)] for _ in range(2)])
    rows[:, 0] = size - 1, 0, 2
    numbers = [[sum(1 << int(p) for p in row) for row in spin] for spin in rows]
    forms = [rows, rows.tolist(), numbers, [[f"{n:0{size}b}" for n in spin] for spin in numbers]]
    forms += [np.array(forms[3]), np.array(numbers, dtype=np.uint64 if size <= 64 else object)]
    for form in forms:
        for words, spin in zip(read_determinants(form, size).listing[:2], rows):
            occupied = np.nonzero(bits_from_words(words, size))[1].reshape(spin.shape)
            assert np.array_equal(occupied, np.sort(spin))


def test_a_wavefunctions_own_determinants_give_it_back():
    integrals = twin.random_model(7, 4, 2, 2).integrals()
    first = solve(integrals, "lambda+sd-ci", lambda_=1.0, tau=1e-4)
    alpha, beta = first.wavefunction.determinants()
    again = solve(integrals, determinants=(alpha[::-1, ::-1], beta[::-1]))
    assert again.num_determinants == first.num_determinants
    assert again.energy == pytest.approx(first.energy, abs=1e-9)


@pytest.mark.parametrize("sizes", [(7, 3, 3, 4), (7, 3, 2, 2)])
def test_a_selection_starts_from_the_list(sizes):
    model = twin.random_model(*sizes)
    determinants = sample(model, 12)
    energies, _, vectors = twin.spectrum(model, determinants, 1)
    outside, gains, _ = twin.external_space(model, determinants, energies, vectors)
    kept = np.abs(gains[0]) >= 1e-4
    result = solve(
        model.integrals(), "lambda+sd-ci", determinants=integers(model, determinants), tau=1e-4
    )
    assert_solves(result.reference, model, determinants, [0])
    selected = [d for d, keep in zip(outside, kept) if keep]
    assert_solves(result.wavefunction, model, determinants + selected, [0])
    assert result.pt2_corrections[0] == pytest.approx(gains[0, ~kept].sum(), abs=1e-9)


def test_lambda_fci_starts_from_the_list():
    model, energies, s2, _ = twin.full_ci(7, 3, 3, 4)
    given = integers(model, sample(model, 12))
    result = solve(model.integrals(), "lambda-fci", determinants=given, accuracy=1e-4)
    assert (result.search.completeness, result.search.num_determinants) == ("given", len(given[0]))
    assert result.energy == pytest.approx(energies[s2 < 1e-6][0], abs=1e-4)


def test_spin_partners_are_added_on_request():
    model = twin.random_model(6, 3, 3)
    determinants = sample(model, 30)

    def configuration(d):
        return d & mirror_image(model, d), d | mirror_image(model, d)

    present = set(map(configuration, determinants))
    completed = [d for d in twin.all_determinants(model) if configuration(d) in present]
    given = integers(model, determinants)
    result = solve(model.integrals(), determinants=given, spin_complete=True)
    assert_solves(result.wavefunction, model, completed, [0])


def test_mixed_irreps_are_named_and_both_cures_work():
    model = twin.random_model(7, 3, 3, 4)
    own, other = sample(model, 40), sample(model._replace(irrep=2), 9)
    given = integers(model, own + other)
    census = f"{len(own)} of irrep 0, {len(other)} of irrep 2"
    with pytest.raises(InputError, match=f"row {len(own)} .* has irrep 2.*{census}.*ROOT_IRREP"):
        solve(model.integrals(), determinants=given)
    result = solve(model.integrals(), determinants=given, root_irrep=2, multiplicity=0)
    assert_solves(result.wavefunction, model, other, [0])
    assert census in result.warnings[0]
    plain = model._replace(irreps=0 * model.irreps)
    result = solve(plain.integrals(), determinants=given, multiplicity=0, num_roots=4)
    assert_solves(result.wavefunction, model, own + other, np.arange(4))
    with pytest.raises(InputError, match=f"ROOT_IRREP is 1, but .*{census}"):
        solve(model.integrals(), determinants=given, root_irrep=1)
    result = solve(model.integrals(), determinants=integers(model, other), multiplicity=0)
    assert result.search.irrep == "2"
    assert "the integrals ask for irrep 0" in result.warnings[0]


@pytest.mark.parametrize(
    ("given", "keywords", "message"),
    [
        (([3, 7], [3, 3]), {}, r"row 1 .*3 alpha and 2 beta electrons, not 2 and 2"),
        (([7], [1]), {}, "Set MULTIPLICITY to 3"),
        (([1], [7]), {}, "more electrons first"),
        (([7], [7]), {}, "no frozen ones"),
        (([3, 3], [3, 17]), {}, r"row 1 .*beta string occupies orbital 4"),
        ((np.array([3, -3]), [3, 3]), {}, "row 1 .*alpha string is '-3'"),
        (([3, 1 << 70], [3, 3]), {}, "row 1 .*orbital 70"),
        (([[0, 1], [1, 4]], [3, 3]), {}, "row 1 .*orbital 4"),
        ((np.array([[0, 1], [-1, 2]]), [3, 3]), {}, "row 1 .*orbital -1"),
        (([[0, 1], [2, 2]], [3, 3]), {}, "row 1 .*orbital 2 twice"),
        (([[0], [0, 1], [0, 2]], [3, 3, 3]), {}, "row 0 .*has 1 electrons"),
        ((np.array([[0, 1.5]]), [3]), {}, "row 0 .*as integers"),
        ((np.array([[False, True]]), [3]), {}, "row 0 .*as integers"),
        (([3.0], [3]), {}, "row 0 .*'3.0'"),
        ((["0011", "011"], [3, 3]), {}, "row 1 .*each of the 4 orbitals"),
        ((["0011", "0x11"], [3, 3]), {}, "row 1 .*'0x11'"),
        (([3, 5], [3]), {}, "2 alpha and 1 beta strings"),
        (([], []), {}, "at least one"),
        ((3, 3), {}, "no pair of lists"),
        (([3], [3]), {"lambda_": 0.0}, "LAMBDA belongs to the search"),
        (([3], [3]), {"num_dets": 2}, "NUM_DETS belongs"),
        (([3], [3]), {"smooth_lambda": 1.0}, "SMOOTH_LAMBDA belongs"),
        (([3], [3]), {"search": "bfs"}, "SEARCH belongs"),
        (([3], [3]), {"lambda_prime": 1.0}, "LAMBDA_PRIME belongs"),
    ],
)
def test_refusals(given, keywords, message):
    with pytest.raises(InputError, match=message):
        solve(twin.random_model(4, 2, 2).integrals(), determinants=given, **keywords)


def test_a_list_that_cannot_fit_is_refused():
    model = twin.random_model(6, 3, 3)
    with pytest.raises(TooLargeError, match="400 determinants of the list"):
        solve(model.integrals(), determinants=integers(model, sample(model, 400)), memory="1MB")


def test_texts_that_were_written_backwards_are_noticed():
    integrals, texts = twin.random_model(7, 3, 3).integrals(), ["0000111", "0001011", "0010011"]
    assert not solve(integrals, determinants=(texts, texts)).warnings
    texts = [text[::-1] for text in texts]
    assert "backwards" in solve(integrals, determinants=(texts, texts)).warnings[0]


def test_a_checkpoint_keeps_the_list_and_notices_another(tmp_path):
    model, path = twin.random_model(6, 3, 3), tmp_path / "list.chk"
    *determinants, _ = spare = sample(model, 60)[::-1]

    def run(listed, **keywords):
        given = listed and integers(model, listed)
        return solve(model.integrals(), determinants=given, checkpoint=path, **keywords)

    run(determinants)
    assert_solves(load_wavefunction(path), model, determinants, [0])
    assert_solves(run(determinants[::-1] + determinants[:9]).wavefunction, model, determinants, [0])
    for other, keywords in ((determinants[:-1] + spare[-1:], {}), (None, {"lambda_": 1.0})):
        with pytest.raises(InputError, match="a run with DETERMINANTS"):
            run(other, **keywords)


def test_the_command_takes_a_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = twin.random_model(7, 3, 3, 4)
    determinants = sample(model, 50)
    write_fcidump("model.fcidump", model.integrals())
    (tmp_path / "list.txt").write_text("".join(f"{d:014b}\n" for d in determinants))
    arguments = ["model.fcidump", "--determinants", "list.txt"]
    assert main([*arguments, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["energy"] == pytest.approx(twin.spectrum(model, determinants)[0][0], abs=1e-8)
    assert main(arguments) == 0
    assert "the determinants were given" in capsys.readouterr().out


def test_the_report_does_not_advise_lambda_for_a_list(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fcidump("model.fcidump", twin.random_model(4, 2, 2, 1).integrals())
    (tmp_path / "list.txt").write_text("0011 0011\n")
    assert main(["model.fcidump", "--determinants", "list.txt"]) == 0
    diagnostic = capsys.readouterr().out.partition("Verdict")
    assert "none in the list" in diagnostic[0]
    assert "Extend the list" in diagnostic[2]
    assert "LAMBDA" not in diagnostic[2]


def test_a_list_that_selects_too_much_is_not_told_to_lower_lambda():
    integrals = twin.random_model(20, 5, 5, 2, spread=1.0).integrals()
    listed = solve(integrals, num_dets=150).wavefunction.determinants()
    with pytest.raises(TooLargeError, match="or shorten the list, or"):
        solve(integrals, "lambda+sd-ci", determinants=listed, tau=0.0, memory="60MB")


def test_the_manuals_example():
    names = run_example(examples("how-to/own-determinants.md")[0])
    assert (names["listed"].num_determinants, names["listed"].warnings) == (3, ())
    assert names["listed"].energy == pytest.approx(0)  # no hop joins them, and two are covalent
    assert names["grown"].energy < -1
