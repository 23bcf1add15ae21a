"""The result of an evaluation as data. It is all that summary.json holds."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from ofdma_gym._arrays import unknown
from ofdma_gym.experiments.results import ranking
from ofdma_gym.metrics.record import Better, Curve
from ofdma_gym.metrics.statistics import Estimate, Number


class Metric(BaseModel):
    label: str
    better: Better
    beside: str | None = None  # the metric that has the share of what this one leaves out


class PolicyResult(BaseModel):
    """One policy's results. ``result["return"]`` is a metric's `Estimate`."""

    name: str
    kind: str
    action_mode: str
    options: dict[str, Any]
    warm_start: str | None
    digest: str | None
    ms_per_decision: float
    metrics: dict[str, Estimate]
    episodes: dict[str, list[Number]]  # metric -> its value in each episode, averaged over any training runs
    user_rates: list[list[float]]  # [episodes, users], bits per symbol; one training run after another
    user_demands: list[list[float]] | None  # the same, where demands are rates
    gap_percentiles: list[Number] | None  # 0 to 100 of the frames' gaps: a share, or dB where power is minimised
    gap_shares: list[Estimate] | None = None  # the share of the frames that lie within each of those gaps
    wrappers: list[str] = []
    runs: int = 1
    lines: dict[str, tuple[list[Number], list[Number]]] = {}  # its x and y in each of the summary's curves

    def __getitem__(self, metric: str) -> Estimate:
        if metric not in self.metrics:
            raise KeyError(unknown("metric", metric, self.metrics))
        return self.metrics[metric]

    @property
    def label(self) -> str:
        return labelled(self.name, self.warm_start)

    @property
    def feasible(self) -> float:
        """The share of the frames in which the policy broke no constraint."""
        return self.metrics["feasible"].value if "feasible" in self.metrics else 1.0


class Difference(BaseModel):
    """``first`` minus ``second``, on the same episodes."""

    first: str
    second: str
    metrics: dict[str, Estimate]


class Summary(BaseModel):
    format: int
    task: str
    configuration: dict[str, Any]
    trace: dict[str, Any] | None
    versions: dict[str, str]
    seeds: list[int]
    time_limit: float | None
    ranked_by: str
    metrics: dict[str, Metric]
    policies: dict[str, PolicyResult]  # in the order given
    differences: list[Difference]
    notes: list[str]
    headlines: list[str] = []  # the metrics of the main table
    own_reward: bool = False  # whether the return is that of a reward of the user's
    mbps_per_bit: float | None = None  # the throughput of one bit per symbol, where the task defines it
    words: tuple[str, str] = ("subcarrier", "frame")  # `Task.words`
    curves: dict[str, Curve] = {}  # the task's own plots

    def __getitem__(self, policy: str) -> PolicyResult:
        if policy not in self.policies:
            raise KeyError(unknown("policy", policy, self.policies))
        return self.policies[policy]

    @property
    def title(self) -> str:
        config = self.configuration
        sizes = f"{config['n_users']} users x {config['n_subcarriers']} {self.words[0]}s"
        sizes += f", scenario {config['scenario']}" if config.get("scenario") else ""
        length = counted(config["n_frames"], self.words[1])
        return f"{self.task}, {sizes}, {counted(len(self.seeds), 'episode')} of {length}"

    @property
    def ranking(self) -> list[str]:
        """The policies' names, best first by the metric `ranked_by`. None comes before one that fails less often."""
        scores = {name: policy[self.ranked_by].value for name, policy in self.policies.items()}
        feasible = {name: policy.feasible for name, policy in self.policies.items()}
        return ranking.ordered(scores, feasible, self.failure_tolerance)

    @property
    def ranks(self) -> dict[str, tuple[int, int]]:
        """The best and the worst place, from 1, that the paired intervals leave each policy. They differ in a tie."""
        return ranking.places(self.ranking, self.separates)

    @property
    def failure_tolerance(self) -> float:
        return 0.0 if self.own_reward else ranking.FAILURE_TOLERANCE

    def separates(self, first: str, second: str) -> bool:
        """Whether the episodes show that two policies differ in what ranks them."""
        gap, lead = self[first].feasible - self[second].feasible, self.difference(first, second, self.ranked_by)
        by_score = ranking.is_clear(lead, self[first][self.ranked_by].value)
        if abs(gap) <= self.failure_tolerance:
            return by_score
        return (by_score and lead.value * gap > 0) or ranking.is_clear(self.difference(first, second, "feasible"), 1.0)

    def difference(self, first: str, second: str, metric: str = "return") -> Estimate:
        """``first`` minus ``second`` with its paired interval; for power, on the frames that both served."""
        self[first][metric], self[second][metric]  # an unknown name raises here, with the nearest known one
        for pair in self.differences:
            value, low, high = pair.metrics[metric]
            if (pair.first, pair.second) == (first, second):
                return Estimate(value, low, high)
            if (pair.first, pair.second) == (second, first):
                return Estimate(-value, -high, -low)
        return Estimate(0.0, 0.0, 0.0)

    def rows(self) -> list[dict[str, Any]]:
        """The rows of episodes.csv, one for each policy and episode."""
        return [
            {"policy": name, "seed": seed}
            | {metric: values[episode] for metric, values in policy.episodes.items()}
            | {"action_mode": policy.action_mode, "warm_start": policy.warm_start}
            for name, policy in self.policies.items()
            for episode, seed in enumerate(self.seeds)
        ]


def with_failures(
    chosen: Iterable[str], metrics: Mapping[str, Metric], estimates: Iterable[Mapping[str, Estimate]]
) -> list[str]:
    """The ``chosen`` metrics, and after them the share of any failures that one of them leaves out."""
    shown, rows = list(chosen), list(estimates)
    for name in shown[:]:
        if name not in metrics:
            raise KeyError(unknown("metric", name, metrics))
        share = metrics[name].beside or ""
        if share in metrics and share not in shown and not (share == "feasible" and "frames_missed" in shown):
            flawless = float(metrics[share].better == "higher")
            if any(abs(row[share].value - flawless) > 0 for row in rows if share in row):
                shown.append(share)
    return shown


def labelled(name: str, warm_start: str | None) -> str:
    return f"{name} (warm start: {warm_start})" if warm_start else name


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def is_bounded(metrics: Mapping[str, Estimate]) -> bool:
    """Whether some frame behind these metrics was not settled by proof."""
    return metrics.get("proven", (math.nan,))[0] < 1
