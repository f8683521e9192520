"""Spaces that are built in many short spans and on several threads, against plain Python."""

import collections
import itertools

import numpy as np
import pytest

from pylambdaci._determinants import (
    Listing,
    grouped,
    grouping,
    labelled,
    make_space,
    one_electron_holes,
    spin_completed,
    words_from_orbitals,
)
from pylambdaci._runtime import Threads, in_spans, joined, loop_threads, loops


@pytest.fixture(params=[1, 2, 7], autouse=True)
def threads(request, monkeypatch):
    monkeypatch.setattr(loops, "_SHORTEST", 40)
    monkeypatch.setattr(loops, "_LONGEST", 300)
    monkeypatch.setattr(grouping, "_PART", 100)
    with Threads(request.param) as pool:
        yield pool


def random_listing(size, electrons, count, seed):
    generator = np.random.default_rng(seed)
    orbitals = np.linspace(0, size - 1, 9).astype(int)
    strings = [
        np.array([generator.choice(orbitals, own, replace=False) for _ in range(count)])
        for own in electrons
    ]
    return Listing.of_pairs(*(words_from_orbitals(own, size) for own in strings))


def integers(listing):
    def of(words, index):
        return [int.from_bytes(row.astype("<u8").tobytes(), "little") for row in words[index]]

    return list(zip(of(listing.alpha, listing.alpha_index), of(listing.beta, listing.beta_index)))


def test_a_loop_within_a_task_stays_on_its_thread(threads):
    assert loop_threads() == threads.count
    assert set(in_spans(lambda span: loop_threads(), 1000)) == {1}
    assert loop_threads() == threads.count


def test_arrays_of_any_lengths_are_joined():
    arrays = np.split(np.arange(2000), [0, 5, 5, 700, 701, 1500, 2000])
    assert np.array_equal(joined(arrays), np.arange(2000))


@pytest.mark.parametrize(("size", "count"), [(0, 0), (0, 3), (2000, 5), (2000, 700), (500, 9000)])
def test_grouping_is_a_stable_sort_and_labels_count_by_first_appearance(size, count):
    values = np.random.default_rng(0).integers(max(count, 1), size=size)
    start, order = grouped(values, count)
    assert np.array_equal(order, np.argsort(values, kind="stable"))
    assert np.array_equal(np.diff(start), np.bincount(values, minlength=count))
    labels, first = labelled(np.column_stack([values % 7, values // 7 << 40]).astype(np.uint64))
    numbers = {}
    assert labels.tolist() == [numbers.setdefault(value, len(numbers)) for value in values]
    assert values[first].tolist() == list(numbers)


@pytest.mark.parametrize(("size", "electrons"), [(9, (3, 3)), (140, (4, 2))])
def test_a_space_its_spin_partners_and_its_holes(size, electrons):
    listing, others = (random_listing(size, electrons, 300, seed) for seed in (0, 1))
    space = make_space([listing], size, electrons)
    members, expected = integers(space.listing()), set(integers(listing))
    expected |= {(beta, alpha) for alpha, beta in expected if electrons[0] == electrons[1]}
    assert sorted(members) == sorted(expected)
    pairs = list(zip(space.alpha_index.tolist(), space.beta_index.tolist()))
    assert pairs == sorted(pairs)

    whole = spin_completed(space, space.configurations)
    places = {member: place for place, member in enumerate(integers(whole.listing()))}
    counts = collections.Counter((alpha & beta, alpha ^ beta) for alpha, beta in places)
    assert set(counts) == {(alpha & beta, alpha ^ beta) for alpha, beta in members}
    for (paired, unpaired), count in counts.items():
        ups = electrons[0] - paired.bit_count()
        assert count == len(list(itertools.combinations(range(unpaired.bit_count()), ups)))
    assert whole.locate(others).tolist() == [places.get(own, -1) for own in integers(others)]
    vector = np.arange(1.0, len(whole) + 1)
    embedded = space.embed(whole.listing(), vector[None])[0]
    assert embedded.tolist() == [vector[places[member]] for member in members]

    holes, groups = one_electron_holes(space.alpha), {}
    for (string, electron), member in np.ndenumerate(holes.member):
        occupied, group = space.alpha.occupied[string].tolist(), holes.group[string, electron]
        assert (holes.string[member], holes.orbital[member]) == (string, occupied.pop(electron))
        assert holes.sign[member] == (-1) ** electron
        assert holes.start[group] <= member < holes.start[group + 1]
        assert groups.setdefault(tuple(occupied), group) == group
    assert len(groups) == len(holes.start) - 1
