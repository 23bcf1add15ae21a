"""`evaluate`: every policy on the same frames, each against the optimum of the frames that it faced."""

import itertools
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_gym.envs.lookup import task_class
from ofdma_gym.experiments import results
from ofdma_gym.experiments.contenders import Entrant, admit, as_contenders, fitted, quick_baselines
from ofdma_gym.experiments.metrics import frame_gaps, measure, per_frame, ranking_metric
from ofdma_gym.experiments.optima import Optima
from ofdma_gym.experiments.progress import progress_bar
from ofdma_gym.experiments.results import Difference, Evaluation, Metric, PolicyResult
from ofdma_gym.experiments.rollouts import Record, play
from ofdma_gym.experiments.setting import FIRST_SEED, Setting, checked_time_limit
from ofdma_gym.experiments.statistics import Bootstrap, Estimate, MeanOfPresent, quantiles

_ON_COMMON_FRAMES = ("power_db", "gap_db")


def evaluate(
    task: str,
    policies: Any = None,
    *,
    options: Mapping[str, Any] | None = None,
    episodes: int = 20,
    seed: int = FIRST_SEED,
    optimum: bool = True,
    time_limit: float | None = 10.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Evaluation:
    """Play each policy on the episodes of the seeds from ``seed`` on, and compare them.

    ``policies`` is a list, or a mapping from names, of what `Contender` takes as its source or of contenders; by
    default, the task's quick baselines. ``options`` configure the task. With ``optimum``, every frame is also solved
    by "exact". ``time_limit`` is the seconds for each solve, of a baseline or of the optimum. The folder ``out``
    gets episodes.csv, summary.json and report.html; earlier ones are replaced only under ``overwrite``.
    """
    setting = Setting(task, options)
    seeds, time_limit = setting.seeds(seed, episodes), checked_time_limit(time_limit)
    contenders = as_contenders(quick_baselines(task) if policies is None else policies)
    entrants = [fitted(admit(contender, setting, time_limit), setting) for contender in contenders]
    if out is not None:
        results.results_folder(out, results.FILES, overwrite)
    optima, records = Optima(time_limit) if optimum else None, []
    with progress_bar(len(entrants) * len(seeds) * setting.config.n_frames, "frames", progress) as bar:
        for entrant in entrants:
            bar.describe(entrant.name)
            records.append(play(setting, entrant, seeds, optima, bar.advance))
    evaluation = _summarise(setting, entrants, records, time_limit)
    if out is not None:
        evaluation.save(out, overwrite=overwrite)
    return evaluation


def cautions(
    config: Mapping[str, Any], trace: Mapping[str, Any] | None, metrics: list[dict[str, Estimate]]
) -> list[str]:
    """What a reader must know to trust the numbers."""
    notes = [results.BOUND_NOTE] if any(map(results.is_bounded, metrics)) else []
    if any("median_power_db" in own and own["feasible"].value < 1 for own in metrics):
        notes.append(
            "A frame with a missed demand counts as infinite power in a median, which is n/a where over half are. "
            "Means leave such frames out, so read them beside the share that was met."
        )
    if trace:
        short = ", and each repeats frames, since it is longer than that" * (config["n_frames"] > trace["frames"])
        notes.append(
            f"Episodes are stretches of {trace['frames']:,} frames of a trace (trace_split={config['trace_split']}). "
            f"They can overlap{short}, so the intervals describe this recording alone."
        )
    return notes


def _summarise(setting: Setting, entrants: list[Entrant], records: list[Record], limit: float | None) -> Evaluation:
    task, config, seeds = setting.task, setting.described, records[0]["seed"].tolist()
    measures = [measure(task, config, record) for record in records]
    columns = [{name: each.statistic for name, each in own.items()} for own in measures]
    pairs = list(itertools.combinations(range(len(records)), 2))
    common = {
        (a, b, name): MeanOfPresent(first.values - second.values)
        for (a, b), name in itertools.product(pairs, _ON_COMMON_FRAMES)
        if isinstance(first := columns[a].get(name), MeanOfPresent)
        and isinstance(second := columns[b][name], MeanOfPresent)
    }
    bootstrap = Bootstrap([*(each for own in columns for each in own.values()), *common.values()], len(seeds))

    def difference(a: int, b: int, name: str) -> Estimate:
        if (a, b, name) in common:
            return bootstrap.estimate(common[a, b, name])
        return bootstrap.difference(columns[a][name], columns[b][name])

    policies = {
        entrant.name: PolicyResult(
            name=entrant.name,
            kind=entrant.kind,
            action_mode=entrant.action_mode,
            options=json.loads(json.dumps(dict(entrant.options), default=repr)),
            warm_start=entrant.warm_start,
            digest=entrant.digest,
            ms_per_decision=1000 * record["seconds"].mean(),
            metrics={name: bootstrap.estimate(statistic) for name, statistic in own.items()},
            episodes={name: _listed(statistic.by_episode()) for name, statistic in own.items()},
            **_distributions(task, record),
        )
        for entrant, record, own in zip(entrants, records, columns, strict=True)
    }
    ranked_by, names = ranking_metric(task, config), list(policies)
    evaluation = Evaluation(
        format=results.FORMAT,
        task=task,
        configuration=config,
        trace=setting.trace,
        versions=results.versions(),
        seeds=seeds,
        time_limit=limit,
        ranked_by=ranked_by,
        metrics={name: Metric(label=each.label, better=each.better) for name, each in measures[0].items()},
        policies=policies,
        differences=[
            Difference(first=names[a], second=names[b], metrics={name: difference(a, b, name) for name in columns[a]})
            for a, b in pairs
        ],
        notes=[],
    )
    evaluation.notes = _notes(evaluation)
    return evaluation


def _distributions(task: str, record: Record) -> dict[str, Any]:
    in_bits = task in ("FairRate", "MinPower", "SingleModulation")
    percentiles = None
    if "optimum" in record:
        gaps = np.sort(frame_gaps(record, task_class(task).problem_class.maximise), axis=None)
        percentiles = _listed([quantiles(gaps, q / 100) for q in range(101)])
    return {
        "user_rates": per_frame(record, "rates").tolist(),
        "user_demands": per_frame(record, "demands").tolist() if in_bits else None,
        "gap_percentiles": percentiles,
    }


def _notes(evaluation: Evaluation) -> list[str]:
    ranked_by, policies, episodes = evaluation.ranked_by, evaluation.policies.values(), len(evaluation.seeds)
    order = "long-run utility, since weights follow each policy's own history" if ranked_by == "utility" else "return"
    spread = "In brackets: 95% bootstrap intervals over episodes." if episodes > 1 else "One episode gives no interval."
    notes = [f"Ranked by {order}. {spread}"]
    best, *others = evaluation.ranking
    if close := [name for name in others if evaluation.difference(best, name, ranked_by).low <= 0]:
        notes.append(f"The paired intervals do not separate {best} from {', '.join(close)}.")
    if shares := [each["unservable"].value for each in policies if each.metrics.get("unservable", (0,))[0]]:
        notes.append(f"No allocation can serve {max(shares):.2%} of the frames; gaps leave those out.")
    return notes + cautions(evaluation.configuration, evaluation.trace, [policy.metrics for policy in policies])


def _listed(values: Any) -> list[float]:
    return np.where(np.isfinite(values), values, np.nan).tolist()
