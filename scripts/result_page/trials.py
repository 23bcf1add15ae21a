"""Which policies meet on which frames, and what is shown of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from result_page.runs import RULED, SEEDS, Study

from ofdma_gym.baselines import policy_names

_SLOW = ("ip", "sdp")
_LEFT_OUT = {"MultiCellRate": ("exact", "local_search_forecast")}  # too slow for every frame; and for late reports
_SHORT_EPISODES = {"MaxMinRate": 10, "SingleModulation": 10, "MultiCell": 4}
"""Frames, where solvers are slow. No state carries over in these tasks, so more drops of users tell more."""
_POWER = ("median_gap_db", "gap_db", "servable_met")
METRICS = {
    "SumRate": ("utility", "share_of_optimum", "share_of_utility_bound", "sum_rate"),
    "FairRate": ("utility", "share_of_optimum", "share_of_utility_bound", "frames_missed"),
    "MinPower": _POWER,
    "MaxMinRate": ("share_of_optimum", "objective"),
    "SingleModulation": _POWER,
    "MultiCell": ("gap_db", "median_gap_db", "servable_met", "rate_loss"),
    "MultiCellRate": ("geometric_mean_rate", "share_of_optimum", "sum_rate"),
    "Traffic": ("return", "loss_rate", "bound_gap", "delay_p95_ms"),
}
"""Each task's columns. The paired difference is that of the first."""


@dataclass(frozen=True)
class Trial:
    key: str
    policies: list[str]
    episodes: int
    options: dict[str, Any] = field(default_factory=dict)


def trials(study: Study) -> Iterator[Trial]:
    task = study.task
    quick = [name for name in policy_names(task) if name not in (*_SLOW, *_LEFT_OUT.get(task, ()), "exhaustive")]
    learners = [*study.learners, "untrained", *["one-line rule"] * (task in RULED)]
    length = {"n_frames": _SHORT_EPISODES[task]} if task in _SHORT_EPISODES else {}
    episodes = {"Traffic": 200, "MultiCellRate": 20}.get(task, 100 if length else 40)
    yield Trial("defaults", learners + quick, episodes, length)
    if slow := [name for name in policy_names(task) if name in _SLOW]:
        yield Trial("slow", ["agent", "exact", *slow], 8, {"n_frames": 1})
    if task == "SumRate":
        yield Trial("twice", [*SEEDS, "cumulative_pf", "apd", "max_snr"], 20, {"n_users": 16, "n_subcarriers": 128})
    if task == "Traffic":
        for load in ("light", "overload"):
            yield Trial(load, ["agent", *quick], 100, {"load": load})
    if study.trace and not task.startswith("MultiCell"):  # the recording has one transmitter
        # The recording has 14 times the links of FairRate's default cell, so its proofs are slow.
        episodes, length = (8, {"n_frames": 25}) if task == "FairRate" else (20, length)
        options = length | {"channel": str(study.trace)}
        yield Trial("trace", ["agent", "untrained", *quick], episodes, options)
