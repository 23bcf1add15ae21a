"""What is kept of a policy's episodes, and the form of a metric that is made from it."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Floats
from ofdma_gym.metrics.statistics import Statistic

Record = dict[str, Array]
"""What came of playing E episodes of T frames. Every array has the episodes on its first axis.

- [E]: ``seed``, ``return``, ``seconds`` (of one decision), any bound on the episode, and under "metric_" and its name
  each metric of the user's own.
- [E, T]: ``objective``, ``feasible``, ``power``, ``missed`` (the number of users short of their demand), and where the
  optimum was sought ``optimum`` and ``proof``.
- Under "total_" and its name, summed over the frames: each entry of info, the ``demands``, and the ``feasible_rates``,
  which are the rates of the frames that broke no constraint.
"""

Better = Literal["higher", "lower"] | None


class Proof(IntEnum):
    """What is known of a frame's optimum. Sweep stores hold these numbers."""

    OPTIMAL = 0
    BOUND = 1  # at the time limit, only a bound
    UNSERVABLE = 2  # no allocation is feasible
    NOTHING = 3  # at the time limit, no bound of any use
    NOT_SOUGHT = 4  # the frame is not in the sample that was solved


class Measure(NamedTuple):
    """One metric of one policy. A ``label`` that ends in "(%)" belongs to a share, which files hold as a fraction.

    A figure that leaves out failures names the metric of their share as ``beside``, and tables show the two together.
    """

    label: str
    better: Better
    statistic: Statistic
    beside: str | None = None


Measures = Iterator[tuple[str, Measure]]


class Curve(NamedTuple):
    """A plot that has one line for each policy. Labels are as those of a `Measure`."""

    x_label: str
    y_label: str
    caption: str


Curves = Iterator[tuple[str, Curve, Floats, Floats]]
"""Each plot's name and description, and one policy's x and y."""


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
    absent = np.isin(record["proof"], (Proof.UNSERVABLE, Proof.NOT_SOUGHT))
    return np.where(absent, np.nan, np.where(record["feasible"], gaps, failure))
