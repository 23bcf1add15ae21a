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
from ofdma_gym.envs.cells.views import CellViews
from ofdma_gym.envs.lookup import TaskLike, task_of
from ofdma_gym.envs.observations import Observation

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv


class CellAgentsEnv(ParallelEnv):
    """Agent ``cell_c`` sees and schedules the users of cell c, and all agents share the task's reward.

    `CellViews` describes the agents' spaces. ``central`` is the Gymnasium environment underneath.
    """

    metadata = {**OfdmaEnv.metadata, "name": "ofdma_multi_cell_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, *, task: TaskLike = "MultiCell", **options: Any) -> None:
        self.central = OfdmaEnv(task, render_mode, **options)
        self.render_mode = render_mode
        made = task_of(self.central)
        self._views = views = CellViews(made)
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", made.name).lower()
        self.metadata = self.metadata | {"name": f"ofdma_{words}_v0"}
        self._seen: Observation | None = None
        self.possible_agents = list(views.names)
        self.agents: list[str] = []
        self.observation_spaces = {agent: copy.deepcopy(views.observation_space) for agent in views.names}
        self.action_spaces = {agent: copy.deepcopy(views.action_space) for agent in views.names}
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
        parts = self._views.split(checked_actions(action, self.central.action_space, ()))[0]
        return dict(zip(self.possible_agents, parts, strict=True))

    def render(self) -> Array | None:
        return self.central.render()

    def _joined(self, actions: Mapping[str, Any]) -> Array:
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            got = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(f"actions must be a dict with the keys cell_0 to {self.agents[-1]}, got {got}")
        return self._views.joined([actions[agent] for agent in self.agents], ())[0]

    def _observations(self, seen: Observation) -> dict[str, Observation]:
        views = self._views.observations({key: value[None] for key, value in seen.items()})
        return {
            agent: {key: value[0] for key, value in view.items()}
            for agent, view in zip(self.possible_agents, views, strict=True)
        }

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """``rates`` and ``shortfall`` are those of the agent's users; the rest is of the whole network."""
        grouped = {key: self._views.by_cell(info[key][None])[0] for key in ("rates", "shortfall")}
        return {
            agent: info | {key: value[cell] for key, value in grouped.items()}
            for cell, agent in enumerate(self.possible_agents)
        }
