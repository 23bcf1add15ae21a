"""Writes a task's tables between the page's marks, <!-- Task key --> and <!-- end -->, and draws its curves."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from result_page.runs import Study
from result_page.trials import METRICS, trials

from ofdma_gym._files import write_atomically
from ofdma_gym.experiments import Evaluation
from ofdma_gym.experiments.reports.plotting import look
from ofdma_gym.experiments.reports.tables import Cell, column, metric_column
from ofdma_gym.experiments.results.summary import with_failures


def write(study: Study, docs: Path) -> None:
    blocks = {}
    for trial in trials(study):
        result = study.evaluation(trial.key, trial.policies, trial.episodes, trial.options)
        blocks[trial.key] = f"{result.title}:\n\n{_comparison(result)}"
    if len(study.learners) > 1:
        picture = f"images/learning_{study.task}.png"
        _draw_curves(study, docs / picture)
        blocks["curves"] = f"![Validation score against training frames]({picture})"
    page = (docs / "results.md").read_text(encoding="utf-8")
    for key, block in blocks.items():
        mark = f"<!-- {study.task} {key} -->"
        before, found, rest = page.partition(mark)
        if not found:
            raise ValueError(f"results.md has no mark {mark}")
        page = f"{before}{mark}\n{block}\n{rest[rest.index('<!-- end -->') :]}"
    write_atomically(docs / "results.md", page)


def _comparison(result: Evaluation) -> str:
    names = result.ranking
    rows = [result[name].metrics for name in names]
    metrics = with_failures([each for each in METRICS[result.task] if each in result.metrics], result.metrics, rows)
    header = ["policy", *(result.metrics[metric].label for metric in metrics)]
    columns = [[f"`{name}`" if result[name].kind == "baseline" else result[name].label for name in names]]
    for metric, label in zip(metrics, header[1:], strict=True):
        columns.append([_text(cell) for cell in metric_column(metric, label, rows)])
    differences = column(header[1], [result.difference(name, "agent", metrics[0]) for name in names], differences=True)
    header.insert(2, "paired difference from the agent")
    columns.insert(2, ["" if name == "agent" else _text(cell) for cell, name in zip(differences, names, strict=True)])
    return _markdown(header, zip(*columns, strict=True))


def _text(cell: Cell) -> str:
    return f"{cell.text} <sub>{cell.interval}</sub>" if cell.interval else cell.text


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(re.sub(" +", " ", f"| {' | '.join(row)} |") for row in (header, rule, *rows))


def _draw_curves(study: Study, path: Path) -> None:
    figure = Figure(figsize=(7.2, 2.8), layout="constrained")
    axis = figure.subplots()
    for index, name in enumerate(study.learners):
        steps, _, scores = np.loadtxt(study.agent(name) / "curve.csv", delimiter=",", skiprows=1).T
        axis.plot(steps / 1000, scores, label=name, markersize=3, linewidth=1.2, **look(index))
    axis.set(xlabel="thousands of frames", ylabel="validation score", title=study.task)
    axis.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False, fontsize=9, labelspacing=0.9)
    figure.savefig(path, dpi=90)
