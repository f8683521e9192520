"""SIGTERM and SIGUSR1 end a run with its work saved."""

import json
import logging
import signal
import types

import numpy as np
import pytest

import twin
from commands import run, signal_once_written
from pylambdaci import ConvergenceError, solve, write_fcidump
from pylambdaci._eigensolver import RootSolver
from pylambdaci._formats import read_checkpoint
from pylambdaci._problem import Options, Sector
from pylambdaci._runtime import (
    Iteration,
    Ranks,
    Runtime,
    StoppedError,
    Threads,
    signals,
    stopping_at,
    stopping_on_signals,
)


@pytest.fixture
def solve_with_signal(monkeypatch, caplog):
    """Full CI, with SIGUSR1 in the fourth Davidson iteration."""
    model, energies, *_ = twin.full_ci(7, 3, 3, 1)
    seen = []

    def render(event):
        if isinstance(event, Iteration):
            seen.append(event.energy)
            if len(seen) == 4:
                signal.raise_signal(signal.SIGUSR1)
        return ""

    monkeypatch.setattr("pylambdaci._api.render_event", render)
    caplog.set_level(logging.INFO, "pylambdaci")
    keywords = {"lambda_": np.inf, "multiplicity": 0, "threads": 1}
    return lambda **more: solve(model.integrals(), **keywords, **more), seen, energies[0]


def test_the_current_vectors_are_saved_and_resumed(solve_with_signal, tmp_path):
    calculate, seen, exact = solve_with_signal
    with pytest.raises(ConvergenceError, match="stopped by SIGUSR1"):
        calculate(checkpoint=tmp_path / "chk")
    assert len(seen) == 4
    assert not read_checkpoint(tmp_path / "chk").stages[-1].converged
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    assert calculate(checkpoint=tmp_path / "chk").energy == pytest.approx(exact, abs=1e-8)
    assert seen[4] <= seen[3] + 1e-10 < seen[2]


def test_a_program_keeps_its_own_handler(solve_with_signal):
    calculate, _, exact = solve_with_signal
    calls = []
    earlier = signal.signal(signal.SIGUSR1, lambda number, _: calls.append(number))
    try:
        assert calculate().energy == pytest.approx(exact, abs=1e-8)
    finally:
        signal.signal(signal.SIGUSR1, earlier)
    assert calls == [signal.SIGUSR1]


def test_a_pass_is_given_up_between_its_tasks_and_only_once(monkeypatch):
    monkeypatch.setattr(signals, "_SECONDS_TO_SAVE", -1.0)
    done = []

    def work(task):
        done.append(task)
        if len(done) == 3:
            signal.raise_signal(signal.SIGTERM)

    with stopping_on_signals(), Threads(1) as threads:
        with pytest.raises(StoppedError):
            threads.map(work, range(100))
        assert done == [0, 1, 2]
        assert threads.map(abs, [-1, -2]) == [1, 2]  # the best estimate may need the threads


def test_the_command_prints_its_estimate_and_names_the_signal(tmp_path):
    write_fcidump(tmp_path / "dump", twin.random_model(24, 4, 4, spread=2.0).integrals())
    code = signal_once_written(tmp_path / "chk", "SIGTERM")
    code += "import sys, pylambdaci._cli; sys.exit(pylambdaci._cli.main())"
    flags = "dump --method lambda-fci --accuracy 1e-9 --threads 1 --checkpoint chk --json"
    finished = run("python", "-c", code, *flags.split(), cwd=tmp_path)
    assert finished.returncode == 128 + signal.SIGTERM, finished.stderr
    printed = json.loads(finished.stdout)
    assert not printed["converged"]
    assert finished.stderr.count("\n") == 1
    assert "stopped by SIGTERM" in finished.stderr
    assert f"{printed['energy']:.6f}" in finished.stderr


def test_a_signal_that_other_ranks_lack_does_not_change_why_they_all_stop():
    """They would go on to their best estimate, and wait for ever for a rank that had left."""

    def begin_maximum(status):
        status[1] = 1  # another rank has passed the deadline
        request.note(signal.SIGTERM)
        return types.SimpleNamespace(Test=lambda: True)

    request = signals.StopRequest(types.SimpleNamespace(size=2, begin_maximum=begin_maximum))
    with pytest.raises(ConvergenceError, match="has run out"):
        request.wait_for_ranks()
    assert request.signal == signal.SIGTERM
    assert not request.is_raised


@pytest.mark.parametrize("is_for_purity", [False, True])
def test_a_deadline_is_not_taken_for_a_tolerance_out_of_reach(is_for_purity, monkeypatch):
    """The solver settles for less where MAXITER is too low, but must not where time has run out."""
    integrals = twin.random_model(7, 3, 3).integrals()
    options = Options(multiplicity=0, r_convergence=1e-3)
    result = solve(integrals, lambda_=np.inf, threads=1)
    is_due = not is_for_purity

    def should_be_purer(*_):
        nonlocal is_due
        is_due = True
        return True

    def report(event):
        if is_due and isinstance(event, Iteration) and request.deadline < np.inf:
            request.stop()

    if is_for_purity:
        monkeypatch.setattr(RootSolver, "_should_be_purer", should_be_purer)
    with Threads(1) as threads, stopping_at(1e18, "TIME_LIMIT", Ranks()) as request:
        runtime = Runtime(threads, 10**9, report=report)
        solver = RootSolver(integrals._packed, Sector(3, 3, 0, any_spin=True), options, runtime)
        with pytest.raises(ConvergenceError, match="TIME_LIMIT has run out"):
            solver.solve(result.wavefunction._space, tolerance=1e-4)
