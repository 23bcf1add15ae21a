"""From a policy's record to its metrics: the return, those of the task, and those of the user's own."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ofdma_gym._user_code import Reference, is_reference
from ofdma_gym.envs.task import Task
from ofdma_gym.metrics.record import Measure, Record
from ofdma_gym.metrics.statistics import Mean

OWN_METRIC = "metric_"
"""What stands before the name of a user's metric in a record."""


def named_metrics(metrics: Any) -> dict[str, Any]:
    """A user's metrics by name. Where they come as a list or alone, each has its function's name."""
    if metrics is None or isinstance(metrics, Mapping):
        pairs = list((metrics or {}).items())
    else:
        listed = metrics if isinstance(metrics, list | tuple) else [metrics]
        pairs = [(short_name(metric), metric) for metric in listed]
    for index, (name, metric) in enumerate(pairs):
        if not (callable(metric) or is_reference(metric)):
            raise ValueError(
                f"a metric must be a function of an episode's info or a reference to one, got {metric!r:.60}"
            )
        if not (isinstance(name, str) and name.strip() and name.isprintable()) or name == "<lambda>":
            raise ValueError(f"each metric needs a name, as in metrics={{'name': function}}, got {name!r:.60}")
        if name in dict(pairs[:index]):
            raise ValueError(f"two metrics are named {name!r}; give each a name of its own")
    return dict(pairs)


def short_name(part: Any) -> str:
    """A function's or a class's own name, also where a reference stands for it."""
    if is_reference(part):
        reference = Reference.parse(part)
        return reference.name + reference.arguments
    return getattr(getattr(part, "func", part), "__name__", type(part).__name__)


def measure(kind: type[Task], config: Mapping[str, Any], record: Record) -> dict[str, Measure]:
    """``config`` is `Config.describe`."""
    measures = {"return": Measure("return", "higher", Mean(record["return"])), **dict(kind.metrics(config, record))}
    for name in own_metrics(record):
        if name in measures or name in ("policy", "run", "seed", "action_mode", "warm_start"):
            raise ValueError(f"results already have a column named {name!r}; give your metric another name")
        measures[name] = Measure(name.replace("_", " "), None, Mean(record[OWN_METRIC + name]))
    return measures


def own_metrics(record: Record) -> list[str]:
    return [key.removeprefix(OWN_METRIC) for key in record if key.startswith(OWN_METRIC)]


def was_paid_otherwise(record: Record) -> bool:
    """Whether a wrapper changed the reward. One that hands it out in parts does not."""
    return not np.allclose(record["return"], record.get("task_return", record["return"]), rtol=1e-6, atol=1e-6)


def without_optima(record: Record) -> Record:
    """The record for a reward of the user's, of which the task's optima and bounds say nothing."""
    return {key: value for key, value in record.items() if key.startswith(OWN_METRIC) or not _is_optimum(key)}


def headlines(kind: type[Task], ranked_by: str, available: Iterable[str], own: Iterable[str] = ()) -> list[str]:
    """The metrics of the main table, led by the one that ranks. Returns are shown only where they compare.

    The sum rate and the power are in Mbit/s and dBm where those are available.
    """
    known = set(available)
    physical = {"sum_rate": "throughput_mbps", "power_db": "power_dbm"}
    chosen = [physical[name] if physical.get(name) in known else name for name in kind.headlines]
    return [name for name in dict.fromkeys([ranked_by, *own, *chosen]) if name in known]


def _is_optimum(key: str) -> bool:
    return key == "optimum" or (key.endswith("bound") and not key.startswith("total_"))
