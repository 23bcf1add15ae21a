"""Solvers of weighted sum-rate maximisation."""

from ofdma_gym.baselines.registry import SIMPLE, SOLVERS, Solver
from ofdma_gym.problems import SumRate

SOLVERS[SumRate] = {
    "exact": Solver("sum_rate.exact:exact"),
    "apd": Solver("sum_rate.apd:apd", batched="sum_rate.apd:apd_batch"),
    "wsr_max": Solver("sum_rate.wsr_max:wsr_max", slow=True),
    "exhaustive": Solver("sum_rate.exhaustive:exhaustive", slow=True, applies="sum_rate.exhaustive:can_finish"),
    "uniform_power": Solver("sum_rate.uniform_power:uniform_power", own_power=True),
    **SIMPLE,
}
