"""Real processes, each started and ended by the test that uses it."""

import concurrent.futures
import dataclasses
import errno
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
from collections import deque

import numpy as np
import pytest

from ofdma_gym import experiments
from ofdma_gym.experiments.sweeps import report, workers
from ofdma_gym.experiments.sweeps.jobs import Job, Parts
from ofdma_gym.experiments.sweeps.parcels import map_references
from ofdma_gym.experiments.sweeps.store import Store

SWEEP = """
task = "Travelling"
plugins = ["travelling.py"]
policies = ["apd", "own_solver"]
wrappers = ["travelling.py:Wrapper"]
metrics = ["travelling.py:peak"]
episodes = 6
episodes_per_cell = 2
[options]
channel = "trace.npy"
n_frames = 3
[grid]
snr_db = [0, 10]
"""
CELLS = 12
PLUGIN = """
from gymnasium import Wrapper
from ofdma_gym import baselines, problems, register_task
from ofdma_gym.envs.tasks import SumRateTask
from travelling_helper import peak

@register_task
class Travelling(SumRateTask):
    name = "Travelling"

def own_solver(problem, context):
    return problem.allocate(context.rng.integers(3, size=6))

baselines.register_solver(problems.SumRate, "own_solver", own_solver)
"""
sweep = functools.partial(experiments.sweep, trust_code=True)

KILLED_IN_ITS_FOURTH_WRITE = """
import os, signal, sys
from ofdma_gym.cli import main
writes = []
def fsync(descriptor):
    writes.append(descriptor)
    if len(writes) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = fsync
main(sys.argv[1:])
"""


@pytest.fixture(scope="module", autouse=True)
def no_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "sweep_plots", lambda _: [])
        yield


@pytest.fixture(scope="module")
def spec(tmp_path_factory, registrations_of_the_module):
    folder = tmp_path_factory.mktemp("spec")
    np.save(folder / "trace.npy", np.random.default_rng(0).exponential(size=(60, 3, 6)))
    (folder / "sweep.toml").write_text(SWEEP)
    (folder / "travelling.py").write_text(PLUGIN)
    (folder / "travelling_helper.py").write_text("def peak(infos): return infos['rates'].max()")
    return folder / "sweep.toml"


def tables(outcome):
    assert not outcome.failures
    return [(outcome.folder / name).read_bytes() for name in ("results.csv", "curves.csv", "sweep.json")]


@pytest.fixture(scope="module")
def undisturbed(spec):
    return tables(sweep(spec, spec.with_name("out"), workers=0, progress=False))


def after_the_first_cell(monkeypatch, action):
    def keep(self, job, files, original=Store.keep):
        original(self, job, files)
        while pending:
            pending.pop()()

    pending = [action]
    monkeypatch.setattr(Store, "keep", keep)


@pytest.mark.slow
def test_local_workers_give_the_same_results_though_one_is_lost(spec, undisturbed, tmp_path, monkeypatch):
    others = set(multiprocessing.active_children())
    after_the_first_cell(monkeypatch, lambda: (set(multiprocessing.active_children()) - others).pop().kill())
    assert tables(sweep(spec, tmp_path, workers=2, progress=False)) == undisturbed
    assert set(multiprocessing.active_children()) <= others


class EndsWhoeverReceivesIt:
    def __reduce__(self):
        return os._exit, (7,)


def test_a_job_that_ends_its_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(workers, "ATTEMPTS", 1)
    fatal = Job("a", "a", "SumRate", Parts("SumRate", {"x": EndsWhoeverReceivesIt()}, {}), None, {})
    [(_, error)] = workers.run_locally(deque([fatal]), 1)
    assert error.endswith("exit code 7")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_sweep_resumes(spec, undisturbed, tmp_path):
    command = [sys.executable, "-c", KILLED_IN_ITS_FOURTH_WRITE, "sweep", spec, "--out", tmp_path, "--workers", "1"]
    command.append("--trust-code")
    # The worker shares the pipes, so this returns only once it has followed the sweep out.
    assert subprocess.run(command, capture_output=True, timeout=300).returncode == -signal.SIGKILL
    outcome = sweep(spec, tmp_path, workers=0, progress=False)
    assert (outcome.computed, tables(outcome)) == (CELLS - 3, undisturbed)


@pytest.mark.parametrize("room", [5, CELLS, CELLS + 2])
def test_a_sweep_resumes_after_a_full_disk(spec, undisturbed, tmp_path, monkeypatch, room):
    def fsync(descriptor):
        if next(writes) >= room:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    writes = iter(range(100))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="the same command resumes"):
            sweep(spec, tmp_path, workers=0, progress=False)
    assert not list(tmp_path.rglob("*.partial"))
    outcome = sweep(spec, tmp_path, workers=0, progress=False)
    assert (outcome.computed, tables(outcome)) == (max(CELLS - room, 0), undisturbed)


@pytest.fixture
def scheduler():
    """Like the workers, it is bound to the loopback address and has no dashboard."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.SpecCluster(scheduler={"cls": distributed.Scheduler, "options": local | {"port": 0}}) as cluster:
        yield cluster


@pytest.fixture
def cluster(scheduler, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--nthreads", "1"]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny"]
    processes = [subprocess.Popen([*command, "--local-directory", tmp_path], cwd=tmp_path) for _ in range(2)]
    try:
        scheduler.wait_for_workers(2, timeout=120)
        yield scheduler.scheduler_address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_lost_scheduler_ends_the_sweep_with_a_word(scheduler, spec, tmp_path, monkeypatch):
    def closing(*arguments, wait=concurrent.futures.wait):
        scheduler.close()
        return wait(*arguments)

    monkeypatch.setattr(concurrent.futures, "wait", closing)
    with pytest.raises(ConnectionError, match="was lost; the same command resumes"):
        sweep(spec, tmp_path, scheduler=scheduler.scheduler_address, progress=False)


def test_a_cluster_gives_the_same_results_without_a_shared_disk_though_a_worker_is_lost(
    cluster, spec, undisturbed, tmp_path, monkeypatch
):
    def out_of_reach(job, packed=Job.packed):
        """The paths in the job lead nowhere, as on another machine."""

        def moved(path):
            return path.replace(str(spec.parent), str(tmp_path / "absent"))

        job = packed(job)
        parts = map_references(job.parts, lambda each: dataclasses.replace(each, source=moved(each.source)))
        parts = dataclasses.replace(parts, options={**parts.options, "channel": moved(parts.options["channel"])})
        code = {name: {moved(k): v for k, v in getattr(job, name).items()} for name in ("code_parcel", "code_digests")}
        return dataclasses.replace(job, parts=parts, **code)

    address, processes = cluster
    monkeypatch.setattr(Job, "packed", out_of_reach)
    after_the_first_cell(monkeypatch, processes[0].kill)
    assert tables(sweep(spec, tmp_path / "out", scheduler=address, progress=False)) == undisturbed
