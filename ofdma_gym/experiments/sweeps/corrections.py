"""Results that an earlier release got wrong. A sweep runs such cells again, and no others."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ofdma_gym.metrics.record import Record

COUNT = "corrections"
"""The key of a stored record that says how many of `CORRECTIONS` its release had."""


class Correction(NamedTuple):
    task: str
    fault: str
    affects: Callable[
        [Any, Mapping[str, Any], Record], bool
    ]  # of the policy's source, the configuration and the record


CORRECTIONS = (
    Correction(
        "MaxMinRate",
        "rhee assigned subcarriers by whole bits, where Rhee and Cioffi assign by continuous rates",
        lambda source, config, record: source == "rhee",
    ),
    Correction(
        "FairRate",
        "the utility counted the rates of frames that missed a demand",
        lambda source, config, record: config["fairness"] > 0 and not record["feasible"].all(),
    ),
)
"""Add new ones at the end."""


def faults(task: str, source: Any, config: Mapping[str, Any], record: Record) -> list[str]:
    """What is known to be wrong with a stored record."""
    missing = CORRECTIONS[int(record[COUNT].min()) :]
    return [each.fault for each in missing if each.task == task and each.affects(source, config, record)]
