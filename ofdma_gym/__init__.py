"""Gymnasium tasks for OFDMA scheduling. Importing the package registers the ids ``ofdma/<task>-v0``."""

import pkgutil
from typing import Any

from ofdma_gym._registry import register_task

__version__ = "0.1.0"
__all__ = ["TASKS", "__version__", "check_task", "register_task"]

_MODULES = {
    "SumRate": "sum_rate",
    "FairRate": "fair_rate",
    "MinPower": "min_power",
    "MaxMinRate": "max_min_rate",
    "SingleModulation": "single_modulation",
    "MultiCell": "multi_cell",
    "Traffic": "traffic",
    "MultiCellRate": "multi_cell_rate",
    "NrDownlink": "nr_downlink",
}

TASKS = tuple(_MODULES)
"""The names of the built-in tasks."""

for _name, _module in _MODULES.items():
    register_task(f"ofdma_gym.envs.tasks.{_module}:{_name}Task", _name)


def __getattr__(name: str) -> Any:
    if name != "check_task":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name("ofdma_gym.experiments.checking:check_task")
