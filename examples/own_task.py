"""A task of your own: the most bits for each unit of energy, where every user must get a minimum rate.

ofdma-gym check Efficiency --plugin examples/own_task.py
ofdma-gym evaluate Efficiency --plugin examples/own_task.py
"""

import numpy as np
from pydantic import Field

import ofdma_gym
from ofdma_gym.envs import Config, Frames, Task
from ofdma_gym.problems import Allocation, Problem, Score


class Efficiency(Problem):
    maximise = True

    def __init__(self, gains: np.ndarray, circuit_power: float, min_rate: float) -> None:
        self.gains, self.circuit_power, self.min_rate = gains, circuit_power, min_rate
        self.n_users, self.n_subcarriers = gains.shape

    def allocate(self, users: np.ndarray) -> Allocation:
        """The best of a few equal powers for this assignment."""
        tried = [self._send(np.asarray(users), np.full(self.n_subcarriers, p)) for p in (0.03, 0.1, 0.3, 1.0)]
        return max(tried, key=lambda sent: (-(score := self.score(sent)).shortfall.sum(), score.objective))

    def score(self, allocation: Allocation) -> Score:
        sent = self._send(allocation.users, allocation.power)
        rates = np.bincount(sent.users + 1, sent.bits, self.n_users + 1)[1:]  # -1 is an idle subcarrier
        power, shortfall = sent.power.sum(), np.maximum(self.min_rate - rates, 0)
        return Score(rates.sum() / (power + self.circuit_power), not shortfall.any(), rates, power, shortfall)

    def _send(self, users: np.ndarray, power: np.ndarray) -> Allocation:
        return Allocation(users, power, np.log2(1 + power * self.gains[users, np.arange(self.n_subcarriers)]))


class EfficiencyConfig(Config):
    circuit_power: float = Field(16.0, gt=0, description="Spent whatever is sent, in subcarriers' units of power.")
    min_rate: float = Field(1.0, ge=0, description="Bits per symbol that every user must get.")


@ofdma_gym.register_task
class EfficiencyTask(Task):
    name = "Efficiency"
    problem_class = Efficiency
    config_class = EfficiencyConfig

    def problem(self, frames: Frames, row: int) -> Efficiency:
        return Efficiency(frames.gains[row], self.config.circuit_power, self.config.min_rate)
