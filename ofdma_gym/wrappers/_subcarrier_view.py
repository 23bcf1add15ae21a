"""The flat observation of `PerSubcarrier`. It is made of the frame's observation and the choices so far, no more."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Floats, Ints, unknown
from ofdma_gym.envs.observations import LOG_LIMIT, Observation, log_box, positive_box
from ofdma_gym.envs.task import Task
from ofdma_gym.problems import FairRate, SumRate
from ofdma_gym.problems.fair_rate import equal_power_rates

_BITS_UNIT = 4.0
"""Bits per symbol on one subcarrier are observed in this unit."""
_BITS_PER_LEVEL = 2 * np.log2(10)
"""log2 of a gain, for each unit of the observation's log scale."""
_EMPHASIS = 8
"""An emphasised rate is a weighted rate r times (r / the subcarrier's largest r) to this power."""
_BACKGROUND = 1 / 16
"""The scale of the task's other fields, where the weighted rates nearly settle the best choice.

Many of them hardly change within an episode, and a short training sees few episodes. At full scale, a network
learns those episodes' users by heart.
"""


def has_weighted_rates(task: Task) -> bool:
    """Whether the task's objective is the weighted sum-rate of one cell."""
    return issubclass(task.problem_class, SumRate | FairRate) and not task.sequential


def weighted_rates(problem: Any) -> Floats:
    """[N, K] each user's weight times the bits that it expects of each subcarrier, with the budget split equally."""
    if isinstance(problem, FairRate):
        rates = equal_power_rates(problem.means, problem.spreads, problem.power_budget)
    else:
        rates = np.log2(1 + problem.gains * (problem.power_budget / problem.n_subcarriers))
    return rates.T * problem.weights


class SubcarrierView:
    """What an agent sees at each step of a frame. ``fields`` names the slices of the flat observation.

    ``candidates`` [steps, choices] is the user that each choice stands for, or -1 for idle. The steps go through the N
    subcarriers, once for each cell. ``boxes`` are the parts of the frame's observation, and of the keys in ``sliced``
    only the current subcarrier is shown.
    """

    def __init__(self, task: Task, candidates: Ints, boxes: dict[str, Any], sliced: Sequence[str] | None) -> None:
        self._task, self._candidates, self._boxes = task, candidates, boxes
        steps, choices = candidates.shape
        self._n_subcarriers = task.gains_shape[-1]
        self._cells, self._subcarriers = np.divmod(np.arange(steps), self._n_subcarriers)
        self._n_cells = steps // self._n_subcarriers
        self._sliced = self._sliced_keys(sliced)
        unchanged = {key for key, box in task.observation_space.items() if boxes.get(key) == box}

        parts: dict[str, Any] = {}
        if has_weighted_rates(task) and len(unchanged) == len(task.observation_space):
            parts |= {"emphasised_rates": positive_box(choices), "weighted_rates": positive_box(choices)}
        parts["subcarriers_so_far"] = positive_box(choices)
        if "channel" in unchanged:
            parts |= {"bits_so_far": positive_box(choices), "mean_channel": log_box(choices)}
        if self._n_cells > 1:
            parts |= {"own_channel": log_box(choices)} if "channel" in unchanged else {}
            parts |= {"own_demands": positive_box(choices)} if "demands" in unchanged else {}
            parts |= {"cell": positive_box(self._n_cells), "on_subcarrier": positive_box(task.n_users)}
        parts |= {"progress": positive_box(1), "last_step": positive_box(1)}
        self._derived = set(parts)
        for key, box in boxes.items():
            if key in parts:
                raise ValueError(f"PerSubcarrier has a field {key!r} of its own; give that key another name")
            parts[key] = _one_subcarrier(box) if key in self._sliced else box

        flat: list[Any] = [spaces.flatten_space(part) for part in parts.values()]
        ends = list(itertools.accumulate(box.shape[0] for box in flat))
        self.fields = dict(zip(parts, map(slice, [0, *ends], ends), strict=False))
        low, high = (np.concatenate([getattr(box, end) for box in flat], dtype=np.float32) for end in ("low", "high"))
        self._scale = np.ones(ends[-1], np.float32)
        if "weighted_rates" in self._derived and task.reward_function is None and not task.own_reward:
            for field in (self._derived | unchanged) - {"emphasised_rates", "last_step"}:
                self._scale[self.fields[field]] = _BACKGROUND
        self.space = spaces.Box(low * self._scale, high * self._scale, dtype=np.float32)

    def begin(self, observation: Observation) -> None:
        """Prepare all that is known at the start of a frame."""
        steps = len(self._candidates)
        self._rows = np.zeros((steps, *self.space.shape), np.float32)
        for key, box in self._boxes.items():
            if key in self._sliced:
                self._put(key, np.reshape(observation[key], (-1, self._n_subcarriers)).T[self._subcarriers])
            else:
                self._put(key, spaces.flatten(box, observation[key]))
        self._put("progress", np.arange(steps)[:, None] / steps)
        self._rows[-1, self.fields["last_step"]] = 1
        if "weighted_rates" in self._derived:
            frames = self._task.read({key: observation[key][None] for key in self._task.observation_space})
            rates = weighted_rates(self._task.problem(frames, 0)) / _BITS_UNIT
            best = rates.max(axis=1, keepdims=True)
            self._put("weighted_rates", rates)
            self._put("emphasised_rates", rates * (rates / np.where(best > 0, best, 1)) ** _EMPHASIS)
        if "mean_channel" in self._derived:
            self._begin_channel(observation["channel"].reshape(self._task.n_users, -1, self._n_subcarriers))
        if "own_demands" in self._derived:
            self._put("own_demands", np.append(observation["demands"], 0)[self._candidates])
        if "cell" in self._derived:
            self._put("cell", np.eye(self._n_cells)[self._cells])

    def choose(self, step: int, choice: int) -> None:
        """Show the choice made at ``step`` in the later steps of the frame."""
        user = self._candidates[step, choice]
        if user < 0:
            return
        rest_of_cell = self._rows[step + 1 : (self._cells[step] + 1) * self._n_subcarriers]
        rest_of_cell[:, self.fields["subcarriers_so_far"].start + choice] += 1 / self._task.share
        if "bits_so_far" in self._derived:
            rest_of_cell[:, self.fields["bits_so_far"].start + choice] += self._bits[step, choice]
        if "on_subcarrier" in self._derived:
            self._rows[step + self._n_subcarriers :: self._n_subcarriers, self.fields["on_subcarrier"].start + user] = 1

    def at(self, step: int) -> Array:
        return self._rows[step] * self._scale

    def _begin_channel(self, channel: Array) -> None:
        """``channel`` is [K, C, N]. The idle choice is shown as a user with no gain."""
        cells, idle = self._cells[:, None], self._candidates < 0
        own = np.where(idle, -LOG_LIMIT, channel[self._candidates, cells, self._subcarriers[:, None]])
        self._bits = np.logaddexp2(0, own * _BITS_PER_LEVEL) / (_BITS_UNIT * self._task.share)
        self._put("mean_channel", np.where(idle, 0, channel.mean(axis=2)[self._candidates, cells]))
        if "own_channel" in self._derived:
            self._put("own_channel", np.where(idle, 0, own))

    def _put(self, field: str, values: Any) -> None:
        self._rows[:, self.fields[field]] = values

    def _sliced_keys(self, named: Sequence[str] | None) -> set[str]:
        size, own = self._n_subcarriers, self._task.observation_space.keys() - {"channel"}
        fitting = {key for key, box in self._boxes.items() if isinstance(box, spaces.Box) and box.shape[-1:] == (size,)}
        if named is None:
            return {key for key in fitting - own if self._boxes[key].shape != (self._task.n_users,)}
        for key in named:
            if key not in fitting:
                raise ValueError(
                    f"sliced_keys must end in an axis of {size}: {unknown('such key', key, sorted(fitting))}"
                )
        return set(named)


def _one_subcarrier(box: spaces.Box) -> spaces.Box:
    low, high = box.low.min(axis=-1), box.high.max(axis=-1)
    return spaces.Box(np.ravel(low).astype(np.float32), np.ravel(high).astype(np.float32))
