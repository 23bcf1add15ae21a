"""Solvers for `MultiCell`."""

from ofdma_gym.baselines.registry import SOLVERS, Solver
from ofdma_gym.problems import MultiCell

SOLVERS[MultiCell] = {
    "exact": Solver("multi_cell.exact:exact"),
    "ip": Solver("multi_cell.ip:ip", slow=True),
    "network": Solver("multi_cell.network:network"),
    "best_response": Solver("multi_cell.best_response:best_response"),
    "max_snr": Solver("multi_cell.simple:max_snr"),
    "round_robin": Solver("multi_cell.simple:round_robin", takes_turns=True),
    "random": Solver("multi_cell.simple:random"),
}
