"""`Evaluation`: a `Summary` that can show and save itself, so that a saved one can do whatever a fresh one can."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ofdma_gym._files import write_atomically
from ofdma_gym._registry import registered_task
from ofdma_gym.experiments.evaluation.measuring import headlines
from ofdma_gym.experiments.reports.evaluation_tables import metrics_table
from ofdma_gym.experiments.reports.tables import csv_text
from ofdma_gym.experiments.reports.verdict import verdict
from ofdma_gym.experiments.results.documents import read_document, results_folder
from ofdma_gym.experiments.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("episodes.csv", "summary.json", "report.html")


class Evaluation(Summary):
    """What `evaluate` returns. Print it for the table; ``evaluation["apd"]`` is one policy's `PolicyResult`."""

    def __str__(self) -> str:
        return "\n".join([self.title, "", *self.verdict, "", metrics_table(self, ranks=True).text(), "", *self.notes])

    def __repr__(self) -> str:
        return f"<Evaluation of {', '.join(self.policies)} on {self.title}>"

    @property
    def verdict(self) -> list[str]:
        """The three sentences that open the report."""
        return verdict(self)

    def latex(self, metrics: Sequence[str] | None = None) -> str:
        """The table as a LaTeX tabular for the booktabs package, with the main metrics unless others are named."""
        return metrics_table(self, metrics).latex([self.title, *self.notes])

    def figures(self) -> dict[str, "Figure"]:
        """The report's plots by name, as Matplotlib figures."""
        from ofdma_gym.experiments.reports.evaluation_plots import evaluation_plots

        return {plot.name: plot.figure for plot in evaluation_plots(self)}

    def save_figures(self, out: str | os.PathLike[str], format: str = "pdf", *, overwrite: bool = False) -> list[Path]:
        """Write each of `figures` into the folder ``out``, as "pdf", "svg" or "png"."""
        from ofdma_gym.experiments.reports.plotting import save_figures

        return save_figures(self.figures(), out, format, overwrite)

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write episodes.csv, summary.json and report.html into the folder ``out``, and return the report's path."""
        from ofdma_gym.experiments.reports.evaluation_page import evaluation_page

        folder = results_folder(out, FILES, overwrite)
        write_atomically(folder / "summary.json", self.model_dump_json() + "\n")
        write_atomically(folder / "episodes.csv", csv_text(self.rows()))
        write_atomically(folder / "report.html", evaluation_page(self))
        return folder / "report.html"


def load_evaluation(path: str | os.PathLike[str]) -> Evaluation:
    """Open a summary.json, or the folder that holds one. No code of the user's is needed, and none is run."""
    evaluation = read_document(path, "summary.json", Evaluation)
    if not evaluation.headlines:  # the first release did not store them, and had built-in tasks only
        evaluation.headlines = headlines(registered_task(evaluation.task), evaluation.ranked_by, evaluation.metrics)
    return evaluation
