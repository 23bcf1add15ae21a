"""Reference solvers, schedulers and bounds, and the adapter that plays them as policies."""

import importlib
import pkgutil

from ofdma_gym.baselines.long_run.bound import utility_bound
from ofdma_gym.baselines.policy import make_policy, policy_names
from ofdma_gym.baselines.registry import register_solver, solver_names
from ofdma_gym.baselines.solving import solve
from ofdma_gym.baselines.types import Context, Proposal, Solution

__all__ = [
    "Context",
    "Proposal",
    "Solution",
    "make_policy",
    "policy_names",
    "register_solver",
    "solve",
    "solver_names",
    "utility_bound",
]

for _folder in pkgutil.iter_modules(__path__):  # each registers its own baselines
    if _folder.ispkg:
        importlib.import_module(f"{__name__}.{_folder.name}")
