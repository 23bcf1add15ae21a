"""MultiCell as a PettingZoo parallel environment."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array
from ofdma_gym._extras import import_extra
from ofdma_gym.envs import OfdmaEnv
from ofdma_gym.envs.actions import checked_actions
from ofdma_gym.envs.observations import LOG_LIMIT, Observation, log_box, positive_box
from ofdma_gym.envs.tasks.multi_cell.actions import cell_rosters

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv

_PADDING = {"average_rates": 0.0, "channel": -LOG_LIMIT, "demands": 0.0, "weights": 0.0}
"""What an agent observes of its users, and the value that stands for an absent one."""


class CellAgentsEnv(ParallelEnv):
    """Agent ``cell_c`` sees and schedules the users of cell c, and all agents share MultiCell's reward.

    All agents have equal spaces, so that they can share a network: per-user arrays are padded to the U users of the
    largest cell, and an agent's ``channel`` [U, C, N] lists the stations from its own, c, c + 1, ... modulo C.
    ``central`` is the Gymnasium environment underneath.
    """

    metadata = {**OfdmaEnv.metadata, "name": "ofdma_multi_cell_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.central = OfdmaEnv("MultiCell", render_mode, **options)
        self.render_mode = render_mode
        config: Any = self.central.config
        self._rosters = cell_rosters(config.cells, config.n_cells)[:, :-1]
        self._mode = config.action_mode
        self._seen: Observation | None = None
        self.possible_agents = [f"cell_{cell}" for cell in range(config.n_cells)]
        self.agents: list[str] = []

        most, n_subcarriers = self._rosters.shape[1], config.n_subcarriers
        boxes: dict[str, spaces.Space] = {key: positive_box(most) for key in _PADDING}
        observation_space = spaces.Dict(boxes | {"channel": log_box(most, config.n_cells, n_subcarriers)})
        action_space: spaces.Space = spaces.MultiDiscrete([most + 1] * n_subcarriers)
        if self._mode != "assignment":
            action_space = spaces.Box(-1.0, 1.0, (most * (n_subcarriers if self._mode == "full" else 1),), np.float32)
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
        grouped = {key: self._by_cell(seen[key], padding) for key, padding in _PADDING.items()}
        return {
            agent: {key: np.roll(x[cell], -cell, axis=1) if key == "channel" else x[cell] for key, x in grouped.items()}
            for cell, agent in enumerate(self.possible_agents)
        }

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """``rates`` and ``shortfall`` are those of the agent's users; the rest is of the whole network."""
        grouped = {key: self._by_cell(info[key]) for key in ("rates", "shortfall")}
        return {
            agent: info | {key: value[cell] for key, value in grouped.items()}
            for cell, agent in enumerate(self.possible_agents)
        }
