"""One frame as an optimisation problem: its data, its scoring, and the best power for a given assignment."""

from ofdma_gym.problems.base import Allocation, Problem, Score
from ofdma_gym.problems.fair_rate import FairRate
from ofdma_gym.problems.max_min_rate import MaxMinRate
from ofdma_gym.problems.min_power import MinPower
from ofdma_gym.problems.multi_cell import MultiCell
from ofdma_gym.problems.multi_cell_rate import MultiCellRate
from ofdma_gym.problems.single_modulation import SingleModulation
from ofdma_gym.problems.sum_rate import SumRate

__all__ = [
    "Allocation",
    "FairRate",
    "MaxMinRate",
    "MinPower",
    "MultiCell",
    "MultiCellRate",
    "Problem",
    "Score",
    "SingleModulation",
    "SumRate",
]
