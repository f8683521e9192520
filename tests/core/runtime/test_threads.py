"""The pool of threads. Ctrl-C may land between any two steps, and must leave none waiting."""

import gc
import io
import itertools
import sys
import threading
import time
import weakref

import pytest

from commands import run
from pylambdaci._runtime import Threads


class InterruptedTerminal(io.StringIO):
    """Ctrl-C comes while the first bar is drawn."""

    interrupted = False

    def isatty(self):
        return True

    def write(self, text):
        if text and not self.interrupted:
            self.interrupted = True
            raise KeyboardInterrupt
        return super().write(text)


def ends_in_time(function):
    thread = threading.Thread(target=function, daemon=True)
    thread.start()
    thread.join(20)
    return not thread.is_alive()


def test_ctrl_c_in_the_progress_bar_does_not_block_other_threads(monkeypatch):
    monkeypatch.setattr(sys, "stderr", InterruptedTerminal())
    with Threads(2, show_progress=True) as threads, threads.progress("Working", 2) as advance:
        time.sleep(0.6)  # until a bar is due
        with pytest.raises(KeyboardInterrupt):
            advance()
        assert ends_in_time(advance)
    assert "Working" in sys.stderr.getvalue()


def interrupt_at(step):
    """Python looks for signals as a function begins, and as a built-in one returns."""
    steps = itertools.count()

    def profile(_, event, __):
        if event in ("call", "c_return") and next(steps) == step:
            raise KeyboardInterrupt

    sys.setprofile(profile)


@pytest.fixture
def no_finalisers():
    """Python drops an exception that is raised in one."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_finalisers")
def test_ctrl_c_at_any_step_of_handing_out_tasks_ends_the_run():
    outcomes = []

    def interrupted_run():
        with Threads(3) as threads:
            threads.map(time.sleep, [1e-3] * 3)
            try:
                interrupt_at(len(outcomes))
                threads.map(time.sleep, [1e-3] * 3)
                sys.setprofile(None)
                outcome = "finished"
            except KeyboardInterrupt:
                outcome = "interrupted"
            assert threads.map(abs, [-1, -2, -3]) == [1, 2, 3]
        outcomes.append(outcome)

    while "finished" not in outcomes:
        step = len(outcomes)
        assert ends_in_time(interrupted_run), f"blocked by Ctrl-C at step {step}"
        assert len(outcomes) == step + 1
    assert len(outcomes) > 10


def test_a_helpers_error_reaches_the_caller():
    both_at_work, caller = threading.Barrier(2, timeout=20), threading.current_thread()

    def work(_):
        both_at_work.wait()
        if threading.current_thread() is not caller:
            raise ValueError("from the helper")

    with Threads(2) as threads, pytest.raises(ValueError, match="from the helper"):
        threads.map(work, range(2))


def test_idle_helpers_keep_no_scratch_space():
    both_at_work = threading.Barrier(2, timeout=20)
    with Threads(2) as threads:
        _, owns = threads.run(lambda *_: both_at_work.wait(), range(2), scratch=set)
        references = [weakref.ref(own) for own in owns]
        del owns
        deadline = time.monotonic() + 20
        while any(own() is not None for own in references) and time.monotonic() < deadline:
            time.sleep(1e-3)
        assert [own() for own in references] == [None, None]


# In a process of its own, since a lock that stayed held would block every later test.
LOADING_A_KERNEL = """
import signal, threading, numpy
from llvmlite.binding.ffi import register_lock_callback
from pylambdaci._determinants.hashing import _insert_all, distinct

def press():
    if presses:
        presses.pop()
        signal.raise_signal(signal.SIGINT)

presses = [1] * {presses}
signal.signal(signal.SIGINT, signal.default_int_handler)
register_lock_callback(press, lambda: None)  # called once LLVM's lock is taken
try:
    distinct(numpy.ones((1, 2), "u8"))
except KeyboardInterrupt:
    print("loaded" if _insert_all.signatures else "early")
print(signal.getsignal(signal.SIGINT).__name__)
"""
IN_ANOTHER_THREAD = """
other = threading.Thread(target=distinct, args=[numpy.ones((1, 2), "u8")], daemon=True)
other.start()
other.join(20)
print("blocked" if other.is_alive() else "done")
"""


def test_ctrl_c_while_a_kernel_loads_does_not_block_other_threads():
    finished = run("python", "-c", LOADING_A_KERNEL.format(presses=1) + IN_ANOTHER_THREAD)
    assert finished.stdout.split() == ["loaded", "default_int_handler", "done"]


def test_a_second_ctrl_c_does_not_wait_for_the_kernel():
    finished = run("python", "-c", LOADING_A_KERNEL.format(presses=2))
    assert finished.stdout.split() == ["early", "default_int_handler"]
