"""Results that an earlier release got wrong. A sweep runs such cells again, and no others."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ofdma_gym.metrics.record import Record

COUNT = "corrections"
"""The key of a stored record that says how many of `CORRECTIONS` its release had."""


class Correction(NamedTuple):
    tasks: tuple[str, ...]
    fault: str
    affects: Callable[
        [Any, Mapping[str, Any], Record], bool
    ]  # of the policy's source, the configuration and the record


CORRECTIONS = (
    Correction(
        ("MaxMinRate",),
        "rhee assigned subcarriers by whole bits, where Rhee and Cioffi assign by continuous rates",
        lambda source, config, record: source == "rhee",
    ),
    Correction(
        ("FairRate",),
        "the utility counted the rates of frames that missed a demand",
        lambda source, config, record: config["fairness"] > 0 and not record["feasible"].all(),
    ),
    Correction(
        ("SumRate", "FairRate", "MinPower", "MaxMinRate", "SingleModulation"),
        "round_robin moved on by one user a frame, and so left users waiting where they outnumber the subcarriers",
        lambda source, config, record: source == "round_robin" and config["n_users"] > config["n_subcarriers"],
    ),
    Correction(
        ("MultiCell",),
        "round_robin crowded all cells that have room to spare into the same part of the band",
        lambda source, config, record: (
            source == "round_robin" and (config["demand_load"] < 1 or config["user_demands"] is not None)
        ),
    ),
)
"""Add new ones at the end."""


def faults(task: str, source: Any, config: Mapping[str, Any], record: Record) -> list[str]:
    """What is known to be wrong with a stored record."""
    missing = CORRECTIONS[int(record[COUNT].min()) :]
    return [each.fault for each in missing if task in each.tasks and each.affects(source, config, record)]
