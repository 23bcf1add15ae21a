"""From the policies' records to an `Evaluation`: estimates, paired differences, distributions and notes."""

import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ofdma_gym._user_code import name_of
from ofdma_gym.experiments.evaluation.entrants import Entrant
from ofdma_gym.experiments.evaluation.measuring import headlines, measure, was_paid_otherwise, without_optima
from ofdma_gym.experiments.evaluation.outcome import Evaluation
from ofdma_gym.experiments.evaluation.setting import Setting
from ofdma_gym.experiments.reports import notes
from ofdma_gym.experiments.reports.verdict import listed
from ofdma_gym.experiments.results.documents import FORMAT, versions
from ofdma_gym.experiments.results.summary import Difference, Metric, PolicyResult
from ofdma_gym.metrics.intervals import difference, estimate
from ofdma_gym.metrics.record import Measure, Record, frame_gaps, per_frame
from ofdma_gym.metrics.statistics import Share, quantiles


def summarise(
    setting: Setting, field: list[list[Entrant]], records: list[Record], seeds: Sequence[int], time_limit: float | None
) -> Evaluation:
    """``field`` has each policy's training runs, and a record has the episodes of one run after another."""
    kind, config = setting.kind, setting.described
    own_reward = setting.own_reward or any(map(was_paid_otherwise, records))
    records = [without_optima(record) if own_reward else record for record in records]
    measures = [measure(kind, config, record) for record in records]
    ranked_by = "return" if own_reward else kind.ranked_by(config)
    policies = [_policy_result(setting, *parts) for parts in zip(field, records, measures, strict=True)]
    differences = [
        Difference(
            first=first.name,
            second=second.name,
            metrics={name: difference(a[name].statistic, b[name].statistic, (first.runs, second.runs)) for name in a},
        )
        for (first, a), (second, b) in itertools.combinations(zip(policies, measures, strict=True), 2)
    ]
    evaluation = Evaluation(
        format=FORMAT,
        task=setting.task,
        configuration=config,
        trace=setting.trace,
        versions=versions(),
        seeds=list(seeds),
        time_limit=time_limit,
        ranked_by=ranked_by,
        metrics={
            name: Metric(label=each.label, better=each.better, beside=each.beside) for name, each in measures[0].items()
        },
        policies={policy.name: policy for policy in policies},
        differences=differences,
        notes=[],
        headlines=headlines(kind, ranked_by, measures[0], setting.metrics),
        own_reward=own_reward,
        mbps_per_bit=kind.mbps_per_bit(config),
        words=kind.words,
        curves={name: curve for record in records for name, curve, _, _ in kind.curves(config, record)},
    )
    evaluation.notes = [
        *notes.evaluation_notes(evaluation, kind),
        *_on_wrappers(setting, field, records),
    ]
    _check_bounds(setting, evaluation)
    return evaluation


def _policy_result(setting: Setting, runs: list[Entrant], record: Record, measures: dict[str, Measure]) -> PolicyResult:
    first, by_episode = runs[0], {name: each.statistic.by_episode() for name, each in measures.items()}
    return PolicyResult(
        name=first.name,
        kind=first.kind,
        action_mode=first.action_mode,
        options=json.loads(json.dumps(dict(first.options), default=repr)),
        warm_start=next((run.warm_start for run in runs if run.warm_start), None),
        digest=" ".join(run.digest for run in runs if run.digest) or None,
        ms_per_decision=1000 * record["seconds"].mean(),
        metrics={name: estimate(each.statistic, len(runs)) for name, each in measures.items()},
        episodes={name: _listed(values.reshape(len(runs), -1).mean(axis=0)) for name, values in by_episode.items()},
        user_rates=per_frame(record, "rates").tolist(),
        user_demands=per_frame(record, "demands").tolist() if setting.kind.demand_unit == "bits" else None,
        wrappers=[name_of(wrapper) for wrapper in (*first.stack.bypassed, *first.stack.applied)],
        runs=len(runs),
        lines={name: (_listed(x), _listed(y)) for name, _, x, y in setting.kind.curves(setting.described, record)},
        **_gap_distribution(record, setting.kind.problem_class.maximise, len(runs)),
    )


def _gap_distribution(record: Record, maximise: bool, runs: int) -> dict[str, Any]:
    if "optimum" not in record:
        return {"gap_percentiles": None}
    gaps = frame_gaps(record, maximise)
    in_order, measured = np.sort(gaps, axis=None), (~np.isnan(gaps)).sum(axis=1)
    percentiles = [quantiles(in_order, q / 100) for q in range(101)]
    shares = [estimate(Share((gaps <= gap).sum(axis=1), measured), runs) for gap in percentiles]
    return {"gap_percentiles": _listed(percentiles), "gap_shares": shares}


def _on_wrappers(setting: Setting, field: list[list[Entrant]], records: list[Record]) -> Iterator[str]:
    if setting.wrappers and any(runs[0].kind == "baseline" for runs in field):
        yield notes.WRAPPED_BASELINES
    shaped = [not np.allclose(record["return"], record["own_return"], 1e-6, 1e-6) for record in records]
    if names := [runs[0].name for runs in itertools.compress(field, shaped)]:
        yield (
            f"The own wrappers of {listed(names)} change the reward. The return is taken before that, so that it "
            "compares with the others'. To judge all policies by such a wrapper, give it to the evaluation."
        )


def _check_bounds(setting: Setting, evaluation: Evaluation) -> None:
    """A policy that beats a bound shows a fault, as of a task that scores otherwise than the one it is made from."""
    for (name, bound), policy in itertools.product(setting.bounds.items(), evaluation.policies.values()):
        if name in policy.episodes:
            limits = np.array(policy.episodes[name])
            if (np.array(policy.episodes[bound.of]) > limits + 1e-6 * np.abs(limits)).any():
                warnings.warn(f"{policy.name} beat {name}, so that is no bound on this task's {bound.of}", stacklevel=3)


def _listed(values: Any) -> list[float]:
    return np.where(np.isfinite(values), values, np.nan).tolist()
