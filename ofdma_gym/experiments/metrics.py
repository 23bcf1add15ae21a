"""Every metric: its name, its label, and how it follows from a policy's record."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.envs.lookup import task_class
from ofdma_gym.experiments.optima import Proof
from ofdma_gym.experiments.rollouts import Record, blank_record
from ofdma_gym.experiments.setting import Setting
from ofdma_gym.experiments.statistics import GeometricMean, Mean, MeanOfPresent, Quantile, Statistic
from ofdma_gym.metrics import utility as fairness

Better = Literal["higher", "lower"] | None

BOUNDED = ("share_of_optimum", "gap", "gap_db", "median_gap_db", "servable_met", "unservable")
"""The metrics that are measured against a bound wherever a frame was not settled in time."""

_WITH_DEMANDS = ("FairRate", "MinPower", "SingleModulation", "MultiCell")
_HEADLINES = {
    "SumRate": ("share_of_optimum", "sum_rate", "geometric_mean_rate", "rate_p5", "jain"),
    "FairRate": ("share_of_optimum", "sum_rate", "geometric_mean_rate", "frames_missed", "jain"),
    "MaxMinRate": ("objective", "share_of_optimum", "sum_rate", "power_db", "jain"),
    "SingleModulation": ("median_gap_db", "servable_met", "power_db", "feasible", "rate_loss"),
    "Traffic": ("bound_gap", "loss_rate", "goodput_mbps", "delay_p95_ms", "block_error_rate"),
}
_POWER_HEADLINES = ("median_gap_db", "servable_met", "power_db", "frames_missed", "rate_loss")


class Measure(NamedTuple):
    """A label that ends in "(%)" belongs to a share, which files hold as a fraction."""

    label: str
    better: Better
    statistic: Statistic


Measures = Iterator[tuple[str, Measure]]


def measure(task: str, config: Mapping[str, Any], record: Record) -> dict[str, Measure]:
    """The metrics that apply to ``task``, by name."""
    measures = {"return": Measure("return", "higher", Mean(record["return"]))}
    if task == "Traffic":
        measures.update(_traffic(config, record))
    else:
        measures.update(_maximised(record) if task_class(task).problem_class.maximise else _minimised(record))
    measures.update(_rates(config, record))
    measures.update(_constraints(task, config, record))
    return measures


def metric_names(setting: Setting, optimum: bool) -> list[str]:
    """The metrics that playing in ``setting`` will give."""
    return list(measure(setting.task, setting.described, blank_record(setting, optimum)))


def ranking_metric(task: str, config: Mapping[str, Any]) -> str:
    """Weights follow each policy's own history, so under fairness the returns of two policies do not compare."""
    return "utility" if task != "Traffic" and config.get("fairness", 0) > 0 else "return"


def headlines(task: str, config: Mapping[str, Any], available: Mapping[str, Any]) -> list[str]:
    """The metrics of the main table, led by the one that ranks."""
    names = dict.fromkeys([ranking_metric(task, config), "return", *_HEADLINES.get(task, _POWER_HEADLINES)])
    return [name for name in names if name in available]


def per_frame(record: Record, key: str) -> Floats:
    """An entry of info, averaged over each episode."""
    return record[f"total_{key}"] / record["feasible"].shape[1]


def frame_gaps(record: Record, maximise: bool) -> Floats:
    """[E, T] the share of the optimum that was lost, or the power over it in dB. NaN where there is no optimum.

    An infeasible frame loses all of the optimum, or counts as infinite power.
    """
    objective, optimum = record["objective"], record["optimum"]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(objective == optimum, 1.0, objective / optimum)
        gaps, failure = (1 - ratio, 1.0) if maximise else (10 * np.log10(ratio), np.inf)
    return np.where(record["proof"] == Proof.UNSERVABLE, np.nan, np.where(record["feasible"], gaps, failure))


def _power_db(record: Record) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(record["power"])


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _maximised(record: Record) -> Measures:
    earned = np.where(record["feasible"], record["objective"], 0.0)
    yield "objective", Measure("objective", "higher", MeanOfPresent(earned))
    if "optimum" in record:
        reached = np.where(np.isnan(record["optimum"]), 0.0, earned).sum(axis=1)
        best = np.nansum(record["optimum"], axis=1)
        yield "share_of_optimum", Measure("share of optimum (%)", "higher", Mean(reached, best))
        yield "gap", Measure("gap to optimum (%)", "lower", Mean(best - reached, best))


def _minimised(record: Record) -> Measures:
    power = np.where(record["feasible"], _power_db(record), np.inf)
    yield "median_power_db", Measure("median power (dB)", "lower", Quantile(power, 0.5))
    if "optimum" in record:
        gaps = frame_gaps(record, maximise=False)
        yield "median_gap_db", Measure("median gap to optimum (dB)", "lower", Quantile(gaps, 0.5))
        yield "gap_db", Measure("mean gap when feasible (dB)", "lower", MeanOfPresent(_finite(gaps)))


def _rates(config: Mapping[str, Any], record: Record) -> Measures:
    rates = per_frame(record, "rates")
    total, squares = rates.sum(axis=1), (rates**2).sum(axis=1)
    jain = total**2 / np.where(squares > 0, squares * rates.shape[1], 1.0)
    floored = np.maximum(rates, fairness.RATE_FLOOR)
    yield "sum_rate", Measure("sum rate (bits/symbol)", "higher", Mean(total))
    yield "geometric_mean_rate", Measure("geometric-mean user rate", "higher", GeometricMean(floored))
    yield "rate_p5", Measure("5th-percentile user rate", "higher", Quantile(rates, 0.05))
    yield "jain", Measure("Jain index", "higher", Mean(jain, squares > 0))
    if config.get("fairness", 0) > 0:
        factors = np.resize(config.get("user_weights", 1.0), rates.shape[1])
        utility = (factors * fairness.utility(rates, config["fairness"])).mean(axis=1)
        yield "utility", Measure("long-run utility", "higher", Mean(utility))


def _constraints(task: str, config: Mapping[str, Any], record: Record) -> Measures:
    feasible, length = record["feasible"], record["feasible"].shape[1]
    power = _finite(_power_db(record))
    if task in _WITH_DEMANDS or task == "MaxMinRate":
        better: Better = None if task_class(task).problem_class.maximise else "lower"
        yield "power_db", Measure("power when feasible (dB)", better, MeanOfPresent(np.where(feasible, power, np.nan)))
        yield "feasible", Measure("feasible frames (%)", "higher", Mean(feasible.sum(axis=1), length))
    else:
        yield "power_db", Measure("power (dB)", None, MeanOfPresent(power))
    if task in _WITH_DEMANDS:
        yield from _demands(config, record)
    if "proof" in record:
        unservable = (record["proof"] == Proof.UNSERVABLE).sum(axis=1)
        proven = unservable + (record["proof"] == Proof.OPTIMAL).sum(axis=1)
        if task in _WITH_DEMANDS:
            met = Mean(feasible.sum(axis=1), length - unservable)
            yield "servable_met", Measure("servable frames met (%)", "higher", met)
            yield "unservable", Measure("unservable frames (%)", None, Mean(unservable, length))
        yield "proven", Measure("frames settled by proof (%)", None, Mean(proven, length))


def _demands(config: Mapping[str, Any], record: Record) -> Measures:
    missed, demanded = record["missed"], record["total_demands"].sum(axis=1)
    frames = Mean((missed > 0).sum(axis=1), missed.shape[1])
    demands = Mean(missed.sum(axis=1), record["total_demanding"].sum(axis=1))
    yield "frames_missed", Measure("frames missing a demand (%)", "lower", frames)
    yield "demands_missed", Measure("demands missed (%)", "lower", demands)
    yield "rate_loss", Measure("rate loss (%)", "lower", Mean(record["total_shortfall"].sum(axis=1), demanded))
    if "total_realised_shortfall" in record:
        realised = Mean(record["total_realised_shortfall"].sum(axis=1), demanded)
        yield "realised_rate_loss", Measure("realised rate loss (%)", "lower", realised)


def _traffic(config: Mapping[str, Any], record: Record) -> Measures:
    return iter(())
