"""Saving, resuming and loading."""

import errno
import json
import os
import resource
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import twin
from commands import command, run
from pylambdaci import ConvergenceError, InputError, load_wavefunction, solve, write_fcidump
from pylambdaci._formats import read_checkpoint, write_checkpoint
from pylambdaci._runtime import replacing

SD = "lambda+sd-ci"
MODEL = twin.random_model(7, 3, 3)
RELEASED = ["version1.chk", "version2.chk"]
KEYWORDS = {"lambda_": 1.5, "tau": 1e-6, "num_roots": 2}


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "run.chk"
    return path, solve(MODEL.integrals(), SD, checkpoint=path, **KEYWORDS)


def amplitudes(wavefunction):
    return dict(zip(twin.determinants_of(wavefunction, 7), map(tuple, wavefunction.vectors.T)))


def test_a_saved_wavefunction_loads_whole(saved):
    path, result = saved
    loaded = load_wavefunction(path)
    assert amplitudes(loaded) == amplitudes(result.wavefunction)
    assert (list(loaded.energies), list(loaded.s2)) == (list(result.energies), list(result.s2))
    assert twin.energy_from_densities(MODEL.integrals(), loaded, 1) == pytest.approx(
        result.energies[1]
    )


@pytest.mark.parametrize("name", RELEASED)
def test_every_format_version_stays_readable(name):
    loaded = load_wavefunction(Path(__file__).with_name(name))
    energies, s2, _ = twin.spectrum(twin.random_model(5, 3, 2, 2), twin.determinants_of(loaded, 5))
    assert (loaded.energies[0], loaded.s2[0]) == pytest.approx((energies[0], s2[0]))


def test_the_members_that_came_with_version_2_stay_readable():
    contents = read_checkpoint(Path(__file__).with_name("version2.chk"))
    assert contents.system.coefficients.tolist() == np.eye(6, 5).tolist()
    records = {name: array.tolist() for name, array in contents.records.items()}
    assert records == {"sizes": [[1, 2, 3]], "weight": 0.5}


@pytest.mark.parametrize("name", RELEASED)
def test_every_format_version_still_resumes(name, tmp_path, caplog):
    caplog.set_level("INFO", logger="pylambdaci")
    path = shutil.copy(Path(__file__).with_name(name), tmp_path)
    integrals = twin.random_model(5, 3, 2, 2).integrals()
    resumed = solve(integrals, SD, lambda_=0.5, tau=1e-3, sd_cycles=2, checkpoint=path)
    assert "Resuming" in caplog.text
    assert "Selection, cycle 1" not in caplog.text
    fresh = solve(integrals, SD, lambda_=0.5, tau=1e-3, sd_cycles=2)
    assert resumed.energy == pytest.approx(fresh.energy, abs=1e-10)


def test_a_finished_run_can_go_on_to_more_cycles(saved, caplog):
    caplog.set_level("INFO", logger="pylambdaci")
    resumed = solve(MODEL.integrals(), SD, checkpoint=saved[0], sd_cycles=2, **KEYWORDS)
    assert "cycle 2" in caplog.text
    assert "Selection, cycle 1" not in caplog.text
    fresh = solve(MODEL.integrals(), SD, sd_cycles=2, **KEYWORDS)
    assert resumed.energies == pytest.approx(fresh.energies, abs=1e-9)
    assert resumed.pt2_corrections == pytest.approx(fresh.pt2_corrections, abs=1e-9)


def test_an_unconverged_checkpoint_resumes_but_does_not_load(tmp_path):
    path, (model, energies, _, _) = tmp_path / "run.chk", twin.full_ci(7, 3, 2, 1)
    keywords = {"lambda_": twin.FULL_CI, "multiplicity": 0, "checkpoint": path}
    with pytest.raises(ConvergenceError):
        solve(model.integrals(), maxiter=2, **keywords)
    with pytest.raises(InputError, match="stopped before it had converged"):
        load_wavefunction(path)
    assert solve(model.integrals(), **keywords).energy == pytest.approx(energies[0], abs=1e-8)


def test_a_killed_run_resumes(tmp_path):
    integrals, path = twin.random_model(14, 4, 4, 2).integrals(), tmp_path / "run.chk"
    write_fcidump(tmp_path / "dump", integrals)
    flags = [
        tmp_path / "dump",
        "--method",
        SD,
        "--num-dets",
        100,
        "--tau",
        1e-7,
        "--sd-cycles",
        3,
        "--checkpoint",
        path,
    ]
    with subprocess.Popen(
        command("lambdaci", *flags), stdout=subprocess.PIPE, text=True
    ) as process:
        assert any("Selection, cycle 2" in line for line in process.stdout)
        process.kill()
    resumed = run("lambdaci", *flags)
    assert "Resuming" in resumed.stdout
    assert "Selection, cycle 1" not in resumed.stdout
    fresh, loaded = (
        solve(integrals, SD, num_dets=100, tau=1e-7, sd_cycles=3),
        load_wavefunction(path),
    )
    assert loaded.energies == pytest.approx(fresh.energies, abs=1e-8)


def other_integrals():
    two_body = MODEL.two_body.copy()
    for p, q, r, s in [(0, 1, 2, 3), (1, 0, 2, 3), (0, 1, 3, 2), (1, 0, 3, 2)]:
        two_body[p, q, r, s] += 1e-4
        two_body[r, s, p, q] += 1e-4
    return MODEL._replace(two_body=two_body)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (other_integrals(), {}, "other integrals"),
        (MODEL._replace(constant=0.0), {}, "other integrals"),
        (MODEL._replace(electrons=(3, 2)), {}, "electrons"),
        (MODEL, {"lambda_": 1.6}, "LAMBDA 1.5, not 1.6"),
        (MODEL, {"method": "lambda-ci"}, "method"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused_and_kept(saved, model, changes, message):
    path, before = saved[0], saved[0].read_bytes()
    with pytest.raises(InputError, match=message):
        solve(model.integrals(), **{"method": SD, "checkpoint": path} | KEYWORDS | changes)
    assert path.read_bytes() == before


def test_a_damaged_checkpoint_is_refused_and_kept(saved):
    path, half = saved[0], saved[0].read_bytes()[:5000]
    path.write_bytes(half)
    with pytest.raises(InputError, match="damaged"):
        solve(MODEL.integrals(), SD, checkpoint=path, **KEYWORDS)
    assert path.read_bytes() == half


def rewrite(path, **changes):
    with np.load(path) as archive:
        members = dict(archive)
    with path.open("wb") as stream:
        np.savez(
            stream, **members | {name: change(members[name]) for name, change in changes.items()}
        )


def test_a_later_format_version_is_named(saved):
    def bump(header):
        return np.frombuffer(
            json.dumps(json.loads(header.tobytes()) | {"version": 3}).encode(), np.uint8
        )

    rewrite(saved[0], header=bump)
    with pytest.raises(InputError, match=r"format version 3.*Upgrade"):
        load_wavefunction(saved[0])


def test_loading_never_runs_code(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    rewrite(saved[0], vectors_1=lambda _: np.array([[Trap()]]))
    with pytest.raises(InputError, match="damaged"):
        load_wavefunction(saved[0])
    assert not (tmp_path / "sprung").exists()


def test_a_full_disk_costs_neither_the_energy_nor_the_earlier_file(saved):
    path, before = saved[0], saved[0].read_bytes()
    expected = solve(MODEL.integrals(), SD, sd_cycles=2, **KEYWORDS).energies
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        result = solve(MODEL.integrals(), SD, checkpoint=path, sd_cycles=2, **KEYWORDS)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.energies == pytest.approx(expected, abs=1e-9)
    assert [warning[:12] for warning in result.warnings] == ["Cannot write"]
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_disk_that_has_room_again_gets_every_stage(tmp_path, monkeypatch):
    def full_at_first(descriptor):
        monkeypatch.undo()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_at_first)
    result = solve(MODEL.integrals(), SD, checkpoint=tmp_path / "run.chk", **KEYWORDS)
    assert "No space left" in result.warnings[0]
    stages = read_checkpoint(tmp_path / "run.chk").stages
    assert [list(stage.energies) for stage in stages] == [
        list(result.reference.energies),
        list(result.energies),
    ]


@pytest.mark.parametrize("name", ["missing/run.chk", ".", "x" * 300])
def test_a_path_that_can_never_be_written_is_refused_before_the_search(name, tmp_path, caplog):
    caplog.set_level("INFO", logger="pylambdaci")
    with pytest.raises(InputError, match="Cannot write"):
        solve(MODEL.integrals(), lambda_=1.0, checkpoint=tmp_path / name)
    assert not caplog.text


def test_abandoned_drafts_go_and_those_of_living_writers_stay(tmp_path):
    path = tmp_path / "run[1].chk"
    for name in (".run[1].chk.0123abcd.part", ".run1.chk.0123abcd.part", ".run[1].chk.mine.part"):
        (tmp_path / name).write_text("half")
    with replacing(path) as living:
        living.write(b"half")
        living.flush()
        solve(MODEL.integrals(), lambda_=1.0, checkpoint=path)
    assert path.read_bytes() == b"half"
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        ".run1.chk.0123abcd.part",
        ".run[1].chk.mine.part",
        path.name,
    ]


def test_records_come_back_as_they_were(saved):
    records = {
        "rounds": np.arange(6.0).reshape(2, 3).T,
        "sizes": np.array([2**62 + 1]),
        "scalar": np.array(0.5),
        "empty": np.zeros((0, 4, 2)),
    }
    write_checkpoint(saved[0], read_checkpoint(saved[0])._replace(records=records))
    found = read_checkpoint(saved[0]).records
    assert {name: (a.dtype, a.shape, a.tolist()) for name, a in found.items()} == {
        name: (a.dtype, a.shape, a.tolist()) for name, a in records.items()
    }
    rewrite(saved[0], record_rounds=lambda rounds: rounds + np.inf)
    with pytest.raises(InputError, match="bad record_rounds"):
        read_checkpoint(saved[0])


@pytest.mark.parametrize("record", [np.array([np.nan]), np.array([True])])
def test_a_record_that_could_not_be_read_is_not_written(saved, record):
    before = saved[0].read_bytes()
    with pytest.raises(ValueError, match="bad record x"):
        write_checkpoint(saved[0], read_checkpoint(saved[0])._replace(records={"x": record}))
    assert saved[0].read_bytes() == before


def test_the_last_stage_stands_in_the_recorded_orbitals(tmp_path):
    model, path = twin.random_model(7, 3, 3, 4), tmp_path / "run.chk"
    order = np.roll(np.arange(7), 1)
    moved = model._replace(
        one_body=model.one_body[np.ix_(order, order)],
        two_body=model.two_body[np.ix_(*[order] * 4)],
        irreps=model.irreps[order],
    )
    for name, own in ((path, model), (tmp_path / "moved.chk", moved)):
        solve(own.integrals(), SD, checkpoint=name, **KEYWORDS)
    contents = read_checkpoint(path)
    contents.stages[1] = read_checkpoint(tmp_path / "moved.chk").stages[1]
    write_checkpoint(path, contents._replace(records={"orbitals": np.eye(7)[:, order]}))
    assert list(read_checkpoint(path).last_system().orbital_irreps) == list(moved.irreps)
    loaded = load_wavefunction(path)
    assert loaded.natural_orbitals().occupations == pytest.approx(
        np.linalg.eigvalsh(loaded.rdm1())[::-1]
    )
    rewrite(path, record_orbitals=lambda rotation: 1.01 * rotation)
    with pytest.raises(InputError, match="bad orbitals"):
        load_wavefunction(path)


def mutated(data, generator):
    data, at = bytearray(data), generator.integers(len(data))
    noise = generator.bytes(generator.integers(1, 9))
    kind = generator.integers(4)
    data[at : at + (len(noise), 0, len(data), 3)[kind]] = noise if kind < 2 else b""
    return bytes(data)


def test_fuzzed_files_load_unchanged_or_are_refused(saved):
    """Set CHECKPOINT_FUZZ_CASES for a longer run."""
    (path, result), generator = saved, np.random.default_rng(0)
    original, expected = path.read_bytes(), amplitudes(saved[1].wavefunction)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    cases, refusals = int(os.environ.get("CHECKPOINT_FUZZ_CASES", "300")), 0
    for case in range(cases):
        victim = generator.choice(list(members)) if case % 2 else None
        if victim is None:
            path.write_bytes(mutated(original, generator))
        else:  # with a valid checksum, so that the damage reaches the checks behind it
            with zipfile.ZipFile(path, "w") as archive:
                for name, data in members.items():
                    archive.writestr(name, mutated(data, generator) if name == victim else data)
        try:
            loaded = load_wavefunction(path)
        except InputError:
            refusals += 1
        else:
            assert loaded.rdm1().trace() == pytest.approx(6)
            assert victim or (amplitudes(loaded), list(loaded.energies)) == (
                expected,
                list(result.energies),
            )
    assert refusals > cases / 2
