"""Solvers of `MinPower` and `MaxMinRate`: those of Kim et al., the two that they compare with, and ours."""

from ofdma_gym.baselines.registry import SIMPLE, SOLVERS, Solver
from ofdma_gym.problems import MaxMinRate, MinPower

SOLVERS[MinPower] = {
    "exact": Solver("bit_loading.exact_min_power:exact"),
    "ip": Solver("bit_loading.ip:min_power_ip", slow=True),
    "lp": Solver("bit_loading.lp:min_power_lp"),
    "wong": Solver("bit_loading.wong:wong"),
    **SIMPLE,
}
SOLVERS[MaxMinRate] = {
    "exact": Solver("bit_loading.exact_max_min_rate:exact"),
    "ip": Solver("bit_loading.ip:max_min_rate_ip", slow=True),
    "lp": Solver("bit_loading.lp:max_min_rate_lp"),
    "rhee": Solver("bit_loading.rhee:rhee", own_power=True),
    "rhee_loaded": Solver("bit_loading.rhee:rhee_loaded"),
    **SIMPLE,
}
