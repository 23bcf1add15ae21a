"""From a sweep file to its cells: everything is checked here, before any work is done."""

import contextlib
import inspect
import itertools
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ofdma_gym import __version__
from ofdma_gym._arrays import unknown
from ofdma_gym.baselines.registry import find_solver
from ofdma_gym.envs.lookup import task_class
from ofdma_gym.experiments.contenders import Contender, Entrant, admit, fitted
from ofdma_gym.experiments.metrics import metric_names
from ofdma_gym.experiments.results import FORMAT
from ofdma_gym.experiments.setting import Setting, checked_time_limit
from ofdma_gym.experiments.sweeps.jobs import Job, digest, weights_digest
from ofdma_gym.experiments.sweeps.spec import (
    PolicySpec,
    Source,
    Spec,
    TrainingSpec,
    located_policy,
    read_spec,
    with_located_trace,
)
from ofdma_gym.experiments.sweeps.store import Store
from ofdma_gym.experiments.tables import counted, pairs


@dataclass(frozen=True)
class Cell:
    """One policy of one training ``run``, at one point of the grid, on some seeds."""

    point: int
    policy: str
    run: int | None
    seeds: range
    player: Entrant | Job  # or the job that trains it


class SweepPlan:
    """A checked sweep. Print it for the counts."""

    def __init__(self, spec: Spec, folder: Path, trust_pickle: bool) -> None:
        self.spec, self._folder, self._trust_pickle = spec, folder, trust_pickle
        self.time_limit = checked_time_limit(spec.time_limit)
        self.points = [dict(zip(spec.grid, values, strict=True)) for values in itertools.product(*spec.grid.values())]
        self.settings = [self._setting(point) for point in self.points]
        players = {policy.name: self._players(policy) for policy in spec.policies}
        seeds, size = range(spec.seed, spec.seed + spec.episodes), spec.episodes_per_cell
        # Cells with the same frames are neighbours, so that a worker can reuse their optima.
        self.cells = [
            Cell(point, name, run, seeds[start : start + size], player)
            for point, start, name in itertools.product(range(len(self.points)), range(0, len(seeds), size), players)
            for run, player in players[name][point].items()
        ]
        self._check_metrics()

    def __str__(self) -> str:
        spec = self.spec
        trainings = {cell.player.key for cell in self.cells if isinstance(cell.player, Job)}
        frames = sum(len(cell.seeds) * self.settings[cell.point].config.n_frames for cell in self.cells)
        grid = counted(len(self.points), "setting"), counted(len(spec.policies), "policy", "policies")
        work = counted(len(trainings), "training run"), counted(len(self.cells), "cell"), counted(frames, "frame")
        return f"{spec.task}: {' x '.join(grid)} x {counted(spec.episodes, 'episode')}; {', '.join(work)}"

    def slot(self, cell: Cell) -> str:
        """What identifies a cell's rows in the tables, even before its agent is trained."""
        player = cell.player.key if isinstance(cell.player, Job) else self._identity(cell.player)
        return digest([cell.policy, self._key(cell, player)])

    def job(self, cell: Cell, store: Store) -> Job:
        """The job that plays ``cell``. An agent to be trained for it must be in ``store`` by now."""
        setting, entrant = self.settings[cell.point], cell.player
        if isinstance(entrant, Job):
            entrant = admit(Contender(store.agent(entrant.key), cell.policy), setting, None)
        arguments = {"seeds": cell.seeds, "optimum": self.spec.optimum, "time_limit": self.time_limit}
        key = self._key(cell, self._identity(entrant))
        return Job(key, setting.task, setting.options, setting.trace_digest, arguments, entrant)

    def _key(self, cell: Cell, player: Any) -> str:
        optimum = self.spec.optimum and [self.time_limit]
        return _key(self.settings[cell.point], player, [cell.seeds.start, cell.seeds.stop], optimum)

    def _identity(self, entrant: Entrant) -> Any:
        """What a policy is, apart from its name and its place on disk."""
        if entrant.kind != "baseline":
            return [entrant.digest, entrant.action_mode]
        code = None
        with contextlib.suppress(ValueError, OSError, TypeError):  # a scheduler, or a function without its source
            target = find_solver(task_class(self.spec.task).problem_class, entrant.source).target
            code = None if isinstance(target, str) else inspect.getsource(target)
        return [entrant.source, entrant.action_mode, dict(entrant.options), code]

    def _options(self, *layers: Mapping[str, Any]) -> dict[str, Any]:
        return with_located_trace({name: value for layer in layers for name, value in layer.items()}, self._folder)

    def _setting(self, point: dict[str, Any]) -> Setting:
        with _at(point):
            setting = Setting(self.spec.task, self._options(self.spec.options, point))
            setting.seeds(self.spec.seed, self.spec.episodes)
            setting.described, setting.trace  # noqa: B018 - taken now, they describe the files that were checked
        return setting

    def _players(self, policy: PolicySpec) -> list[dict[int | None, Entrant | Job]]:
        """At each point of the grid, who plays for each training run."""
        if policy.train:
            return [dict(self._trainings(policy.train, point)) for point in self.points]
        source, normalisation = located_policy(policy, self.spec.task, self._folder)
        contender = Contender(
            source,
            policy.name,
            action_mode=policy.action_mode,
            options=policy.options,
            trust_pickle=self._trust_pickle,
            normalisation=normalisation,
        )
        entrants = [admit(contender, setting, self.time_limit) for setting in self.settings]
        weights, misfits = weights_digest(entrants[0], self.spec.task), []
        for entrant, setting, point in zip(entrants, self.settings, self.points, strict=True):
            try:
                with _at(point):
                    fitted(entrant, setting)
            except ValueError as error:
                misfits.append(error)
        if len(misfits) == len(self.points):
            raise misfits[0]
        if misfits:
            warnings.warn(f"cells will fail at {counted(len(misfits), 'setting')}, first {misfits[0]}", stacklevel=4)
        return [{None: replace(entrant, digest=weights)} for entrant in entrants]

    def _trainings(self, train: TrainingSpec, point: dict[str, Any]) -> Iterator[tuple[int, Job]]:
        from ofdma_gym.agents.training import checked_choices

        # The sweep's own trace_split says where to evaluate; training keeps to its part of the trace.
        shared = {name: value for name, value in (self.spec.options | point).items() if name != "trace_split"}
        options, arguments = self._options(shared, train.options), train.model_dump(exclude={"seeds", "options"})
        with _at(point):
            setting = Setting(self.spec.task, options)
            checked_choices(setting.task, options, train.algorithm, train.network, train.warm_start)
        given = [options.get("action_mode"), options.get("trace_split")]
        for seed in train.seeds:
            key = _key(setting, given, arguments, seed)
            yield seed, Job(key, setting.task, options, setting.trace_digest, arguments | {"seed": seed})

    def _check_metrics(self) -> None:
        if self.spec.metrics:
            known = dict.fromkeys(name for each in self.settings for name in metric_names(each, self.spec.optimum))
            for metric in self.spec.metrics:
                if metric not in known:
                    raise ValueError(unknown("metric", metric, known))


def plan_sweep(spec: Source, *, trust_pickle: bool = False) -> SweepPlan:
    """Check a sweep, given as a TOML file or a mapping, without running it or writing anything."""
    return SweepPlan(*read_spec(spec), trust_pickle)


def _key(setting: Setting, *rest: Any) -> str:
    """A trace counts by its content, wherever its file lies."""
    frames = setting.described | ({"channel": setting.trace_digest} if setting.trace else {})
    return digest([FORMAT, __version__, setting.task, frames, *rest])


@contextlib.contextmanager
def _at(point: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"at {pairs(point)}: {error}" if point else str(error)) from None
