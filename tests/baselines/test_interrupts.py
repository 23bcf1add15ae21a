import os
import signal
import threading

import gymnasium
import numba
import numpy as np
import pytest
import scs

from ofdma_gym.allocators.interrupts import check_signals
from ofdma_gym.baselines import solve
from ofdma_gym.baselines.worker import Worker

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")


@pytest.fixture(autouse=True)
def signals_interrupt():
    """An alarm then acts as Ctrl-C does, and can come while a kernel keeps every other thread waiting."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGALRM)}
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)
    for number, handler in before.items():
        signal.signal(number, handler)


def first_frame(task, **options):
    env = gymnasium.make(f"ofdma/{task}-v0", **options).unwrapped
    env.reset(seed=0)
    return env.problem


def test_a_kernel_that_checks_is_left_at_once():
    @numba.njit
    def count(reached, last):
        while reached[0] < last:
            check_signals()
            reached[0] += 1

    reached = np.zeros(1, np.int64)
    count(reached, 3)
    with pytest.raises(KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_REAL, 0.01)
        count(reached, 10**9)
    assert 3 <= reached[0] < 10**9


@pytest.mark.parametrize("task", ["FairRate", "SingleModulation"])
def test_an_interrupt_is_never_a_system_error_and_spoils_no_later_solve(task):
    problem = first_frame(task)
    optimum = solve(problem).objective
    for delay in np.linspace(0.001, 0.01, 60):
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, delay)
            for _ in range(10_000):
                solve(problem)
    assert solve(problem).objective == optimum


def test_highs_is_stopped_and_its_thread_ends(monkeypatch):
    problem, threads, run = first_frame("SingleModulation", n_users=16, n_subcarriers=128), [], Worker.run

    def run_and_press(worker, call, **options):
        threads.append(run(worker, threading.current_thread))
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        return run(worker, call, **options)

    monkeypatch.setattr(Worker, "run", run_and_press)
    with pytest.raises(KeyboardInterrupt):
        solve(problem, "ip", time_limit=300)
    threads[0].join(120)
    assert not threads[0].is_alive()


@pytest.mark.parametrize("stage", ["__init__", "solve"])
def test_scs_does_not_swallow_ctrl_c(monkeypatch, stage):
    problem, method = first_frame("SingleModulation", n_users=16, n_subcarriers=256), getattr(scs.SCS, stage)
    press = threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))
    monkeypatch.setattr(scs.SCS, stage, lambda *given, **options: press.start() or method(*given, **options))
    with pytest.raises(KeyboardInterrupt):
        solve(problem, "sdp", time_limit=120)


def test_a_worker_hands_back_results_and_errors():
    worker = Worker()
    with pytest.raises(ZeroDivisionError):
        worker.run(lambda: 1 / 0)
    assert worker.run(threading.get_ident) != threading.get_ident()
