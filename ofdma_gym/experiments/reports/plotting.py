"""The look of all plots, sized for the columns of a paper. They keep it whatever backend saves them."""

import io
import math
import os
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ofdma_gym._files import write_atomically
from ofdma_gym.experiments.reports.tables import BOUND_MARK, scale
from ofdma_gym.experiments.results.documents import results_folder
from ofdma_gym.metrics.statistics import Estimate

STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.3,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "text.usetex": False,
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888", "#7B3294")
_MARKERS, _LINES = "osD^vPX<", ("-", "--", "-.", ":")


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure


def look(index: int, **changes: Any) -> dict[str, Any]:
    """A policy's colour, marker and dashes: told apart in grey print and by colour-blind readers."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index % len(_LINES)],
        **changes,
    }


def add_legend(figure: Figure, labels: Iterable[str], **changes: Any) -> None:
    """Above the axes, which keep their height. Policy i has `look` i."""
    texts = [textwrap.fill(label, 40) for label in labels]
    handles = [Line2D([], [], **look(index, **changes)) for index in range(len(texts))]
    longest = max(len(line) for text in texts for line in text.splitlines())
    across = max(1, min(len(texts), int(figure.get_figwidth() / (0.6 + 0.065 * longest))))
    lines = math.ceil(sum(text.count("\n") + 1 for text in texts) / across)
    figure.set_figheight(figure.get_figheight() + 0.17 * lines)
    figure.legend(handles, texts, loc="outside upper center", ncols=across, columnspacing=1.2)


def panels(count: int, across: int, width: float, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(width, height * down))
    axes = list(figure.subplots(down, across, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def whiskers(estimates: Sequence[Estimate], label: str) -> tuple[Any, Any]:
    """Values and error bars, in the unit of ``label``."""
    value, low, high = np.array(estimates).T * scale(label)
    return value, np.maximum([value - low, high - value], 0)


def add_band(axis: Axes, places: Any, estimates: Sequence[Estimate], label: str, index: int, cdf: bool = False) -> None:
    """Shade the intervals of policy ``index`` along its curve. A ``cdf``'s band is widened until its edges rise."""
    value, (below, above) = whiskers(estimates, label)
    low, high = value - np.nan_to_num(below), value + np.nan_to_num(above)
    if cdf:
        low, high = np.fmin.accumulate(low[::-1])[::-1], np.fmax.accumulate(high)
    axis.fill_between(places, low, high, color=look(index)["color"], alpha=0.15, linewidth=0)


def possible(label: str, low: float, high: float) -> tuple[float, float]:
    """An axis's limits, which equal values must not stretch beyond what a share can be."""
    if not label.removesuffix(BOUND_MARK).endswith("(%)"):
        return low, high
    margin = 0.05 * abs(min(high, 100) - max(low, 0))
    return max(low, -margin), min(high, 100 + margin)


def rendered(figure: Figure, suffix: str) -> bytes:
    """A figure's file, the same bytes each time, with fonts that publishers take."""
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(suffix)
    file = io.BytesIO()
    with matplotlib.rc_context(STYLE | {"pdf.fonttype": 42, "svg.hashsalt": "ofdma-gym"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=suffix, dpi=300, metadata=undated)
    return file.getvalue()


def save_figures(
    figures: Mapping[str, Figure], out: str | os.PathLike[str], suffix: str, overwrite: bool
) -> list[Path]:
    if suffix not in ("pdf", "svg", "png"):
        raise ValueError(f"format must be 'pdf', 'svg' or 'png', got {suffix!r}")
    names = [f"{name}.{suffix}" for name in figures]
    folder = results_folder(out, names, overwrite)
    for name, figure in zip(names, figures.values(), strict=True):
        write_atomically(folder / name, rendered(figure, suffix))
    return [folder / name for name in names]
