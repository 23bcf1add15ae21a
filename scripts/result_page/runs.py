"""The training runs and evaluations of one task. Each is made when first asked for, and kept."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym.agents import train
from ofdma_gym.agents.training.recipes import recipe_of
from ofdma_gym.agents.training.validation import validation_score
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import task_class
from ofdma_gym.experiments import Contender, Evaluation, evaluate, load_evaluation

SHORT = 3
"""The further seeds get the default steps over this."""
SAMPLE = 3
"""The frames of an episode that are solved, on a task that samples them."""
SEEDS = ["agent", "agent, seed 1", "agent, seed 2"]
LEARNERS = {"SumRate": SEEDS, "MultiCellRate": [*SEEDS, "stock PPO"]}
"""Of the tasks on which the network steers no allocator. The others have only their pretrained agent."""
RULED = ("MinPower", "MaxMinRate", "SingleModulation", "MultiCell")


@dataclass
class Study:
    task: str
    folder: Path
    trace: Path | None
    shipped: Path  # the folder of the pretrained agent

    @property
    def learners(self) -> list[str]:
        return LEARNERS.get(self.task, SEEDS[:1])

    def policy(self, name: str) -> Any:
        if name == "one-line rule":
            return Contender(MeanGainRule.tuned(self.task), action_mode="priority")
        return self.agent(name) if name.startswith(("agent", "untrained", "stock")) else name

    def agent(self, name: str) -> Path:
        return self.shipped if name == "agent" else self.trained(name)

    def trained(self, name: str) -> Path:
        folder = self.folder / "agents" / "_".join(name.replace(",", "").split())
        if not (folder / "finished").exists():
            train(self.task, folder, overwrite=True, **self._arguments(name))
            (folder / "finished").touch()
        return folder

    def _arguments(self, name: str) -> dict[str, Any]:
        steps = recipe_of(task_class(self.task)).steps
        return {
            "agent": {"warm_start": "exp_pf"} if self.task == "Traffic" else {},
            "agent, seed 1": {"steps": steps // SHORT, "seed": 1},
            "agent, seed 2": {"steps": steps // SHORT, "seed": 2},
            "stock PPO": {"network": "mlp", "steps": steps},
            "untrained": {"steps": 0},
        }[name]

    def evaluation(self, key: str, names: list[str], episodes: int, options: Mapping[str, Any]) -> Evaluation:
        folder = self.folder / key
        if not (folder / "summary.json").exists():
            policies = {name: self.policy(name) for name in names}
            sizes = {"episodes": episodes, "optimum_frames": SAMPLE if task_class(self.task).optimum_frames else None}
            evaluate(self.task, policies, options=options, **sizes, out=folder, overwrite=True)
        return load_evaluation(folder)


@dataclass
class MeanGainRule:
    """The priority of a user falls in a straight line with its mean gain in dB. It shows what needs no network."""

    slope: float

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        means = observation["channel"].mean(axis=-1)
        if "cells" in observation:
            means = (means * observation["cells"]).sum(axis=2)
        return np.clip(-self.slope * (means - means.mean(axis=1, keepdims=True)), -1, 1), None

    @classmethod
    def tuned(cls, task: str) -> "MeanGainRule":
        env = OfdmaVectorEnv(task, 256, action_mode="priority", n_frames=5)
        return max(map(cls, np.linspace(0, 1, 21)), key=lambda rule: validation_score(rule, env, masked=False))
