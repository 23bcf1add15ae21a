"""A task of several cells as a PettingZoo parallel environment."""

import copy
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array
from ofdma_gym._extras import import_extra
from ofdma_gym.envs import OfdmaEnv
from ofdma_gym.envs.actions import checked_actions
from ofdma_gym.envs.lookup import TaskLike, task_of
from ofdma_gym.envs.observations import Observation
from ofdma_gym.envs.tasks.multi_cell.actions import cell_rosters

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv


class CellAgentsEnv(ParallelEnv):
    """Agent ``cell_c`` sees and schedules the users of cell c, and all agents share the task's reward.

    All agents have equal spaces, so that they can share a network: per-user arrays are padded to the U users of the
    largest cell, and an agent's ``channel`` [U, C, N] lists the stations from its own, c, c + 1, ... modulo C.
    ``central`` is the Gymnasium environment underneath.

    The task must have ``n_cells``, and ``cells`` [K], each user's cell in ascending order. Its "assignment" action must
    go cell by cell, and its other actions user by user.
    """

    metadata = {**OfdmaEnv.metadata, "name": "ofdma_multi_cell_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, *, task: TaskLike = "MultiCell", **options: Any) -> None:
        self.central = OfdmaEnv(task, render_mode, **options)
        self.render_mode = render_mode
        made: Any = task_of(self.central)
        if not (hasattr(made, "cells") and hasattr(made, "n_cells")):
            raise ValueError(f"task must have several cells, as MultiCell has, but {made.name} has one")
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", made.name).lower()
        self.metadata = self.metadata | {"name": f"ofdma_{words}_v0"}
        self._rosters = cell_rosters(made.cells, made.n_cells)[:, :-1]
        self._mode = made.config.action_mode
        self._seen: Observation | None = None
        self.possible_agents = [f"cell_{cell}" for cell in range(made.n_cells)]
        self.agents: list[str] = []

        boxes = {key: box for key, box in made.observation_space.items() if key != "cells"}
        # An absent user has the least value of each key, or 0 where there is no least.
        self._padding = {
            key: float(np.nan_to_num(box.low.min(), neginf=0))
            for key, box in boxes.items()
            if box.shape[:1] == (made.n_users,)
        }
        self._by_station = {key for key, box in boxes.items() if box.shape == made.gains_shape}
        self._shared = boxes.keys() - self._padding.keys()
        most = self._rosters.shape[1]
        for key in self._padding:
            box = boxes[key]
            boxes[key] = spaces.Box(box.low.min(), box.high.max(), (most, *box.shape[1:]), box.dtype)
        observation_space = spaces.Dict(boxes)
        action_space = _cells_actions(made, most)
        self.observation_spaces = {agent: copy.deepcopy(observation_space) for agent in self.possible_agents}
        self.action_spaces = {agent: copy.deepcopy(action_space) for agent in self.possible_agents}
        self.state_space = spaces.flatten_space(self.central.observation_space)

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        self._seen, info = self.central.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(self._seen), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise RuntimeError("no episode is under way: call reset() first")
        self._seen, reward, terminated, truncated, info = self.central.step(self._joined(actions))
        rewards, terminations, truncations = (dict.fromkeys(self.agents, x) for x in (reward, terminated, truncated))
        if terminated or truncated:
            self.agents = []
        return self._observations(self._seen), rewards, terminations, truncations, self._infos(info)

    def state(self) -> Array:
        """The central observation, flattened: for a centralised critic."""
        if self._seen is None:
            raise RuntimeError("there is no frame yet: call reset() first")
        return np.asarray(spaces.flatten(self.central.observation_space, self._seen))

    def split(self, action: Any) -> dict[str, Array]:
        """Each agent's part of an action of ``central``, such as a baseline's."""
        checked = checked_actions(action, self.central.action_space, ())[0]
        if self._mode == "assignment":
            parts = checked.reshape(len(self._rosters), -1)
        else:
            by_user = checked.astype(np.float32).reshape(self.central.config.n_users, -1)
            parts = self._by_cell(by_user, -1.0).reshape(len(self._rosters), -1)
        return dict(zip(self.possible_agents, parts, strict=True))

    def render(self) -> Array | None:
        return self.central.render()

    def _joined(self, actions: Mapping[str, Any]) -> Array:
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            got = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(f"actions must be a dict with the keys cell_0 to {self.agents[-1]}, got {got}")
        parts = []
        for agent in self.agents:
            try:
                parts.append(checked_actions(actions[agent], self.action_spaces[agent], ()))
            except ValueError as error:
                raise ValueError(f"{agent}: {error}") from None
        joined = np.concatenate(parts)
        if self._mode != "assignment":
            joined = joined.reshape(*self._rosters.shape, -1)[self._rosters >= 0]
        return joined.ravel()

    def _by_cell(self, per_user: Array, padding: float = 0.0) -> Array:
        """[K, ...] as [C, U, ...]."""
        grouped = per_user[self._rosters]
        grouped[self._rosters < 0] = padding
        return grouped

    def _observations(self, seen: Observation) -> dict[str, Observation]:
        grouped = {key: self._by_cell(seen[key], padding) for key, padding in self._padding.items()}
        observations = {}
        for cell, agent in enumerate(self.possible_agents):
            own = {key: x[cell] for key, x in grouped.items()} | {key: seen[key].copy() for key in self._shared}
            own |= {key: np.roll(own[key], -cell, axis=1) for key in self._by_station}
            observations[agent] = dict(sorted(own.items()))
        return observations

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """``rates`` and ``shortfall`` are those of the agent's users; the rest is of the whole network."""
        grouped = {key: self._by_cell(info[key]) for key in ("rates", "shortfall")}
        return {
            agent: info | {key: value[cell] for key, value in grouped.items()}
            for cell, agent in enumerate(self.possible_agents)
        }


def _cells_actions(task: Any, most_users: int) -> spaces.Space:
    """One cell's part of the task's action space."""
    space = task.action_space
    if task.config.action_mode == "assignment":
        if isinstance(space, spaces.MultiDiscrete) and not np.ptp(space.nvec) and len(space.nvec) % task.n_cells == 0:
            return spaces.MultiDiscrete(space.nvec[: len(space.nvec) // task.n_cells])
    elif isinstance(space, spaces.Box) and space.shape[0] % task.n_users == 0:
        return spaces.Box(-1.0, 1.0, (space.shape[0] // task.n_users * most_users,), np.float32)
    raise ValueError(f"the action of {task.name}, {space!r:.60}, cannot be split among its {task.n_cells} cells")
