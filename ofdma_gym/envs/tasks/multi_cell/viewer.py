"""The picture of a multi-cell frame: the map, who got what in each cell, and at what power."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym.channels.hexagons import CORNERS, station_sites
from ofdma_gym.envs.frames import Frames, Outcome
from ofdma_gym.envs.viewer import new_figure, pixels, user_colours


def draw_cells(rosters: Ints, radius_m: float, frames: Frames, outcome: Outcome | None, row: int, title: str) -> Array:
    """A user's colour is its place in its cell, in ``rosters``. A trace has no map, so its mean gains stand in."""
    cells, places = np.nonzero(rosters >= 0)
    gains = frames.gains[row]
    lost = np.zeros(len(cells)) if outcome is None else outcome.shortfall[row]
    if outcome is not None:
        title += f": power {outcome.objective[row]:.4g}, {lost.sum():.0f} of {frames.demands[row].sum():.0f} links lost"
    figure = new_figure(title)
    grid = figure.add_gridspec(
        2, 3, width_ratios=(30, 26, 1), left=0.08, right=0.93, top=0.88, bottom=0.1, wspace=0.22, hspace=0.25
    )
    overview = figure.add_subplot(grid[:, 0])
    if "positions_m" in frames.extra:
        _draw_map(overview, len(rosters), radius_m, frames.extra["positions_m"][row], places, lost)
    else:
        overview.imshow(np.ma.log10(gains.mean(axis=2)), aspect="auto", cmap="Greys_r", interpolation="nearest")
        _label(overview, "Mean gain; lighter is stronger", "station", "user")

    shape = (len(rosters), gains.shape[2])
    users = np.full(shape, -1) if outcome is None else outcome.users[row]
    owners, power = figure.add_subplot(grid[0, 1]), figure.add_subplot(grid[1, 1])
    colours = np.where(users[:, :, None] >= 0, user_colours(places[users]), 1.0)
    owners.imshow(colours, aspect="auto", interpolation="nearest")
    _label(owners, "Who is served; white is idle", "", "cell")
    power_db = 10 * np.ma.log10(np.zeros(shape) if outcome is None else outcome.power[row])
    image = power.imshow(power_db, aspect="auto", interpolation="nearest")
    _label(power, "Power (dB)", "subcarrier", "cell")
    if power_db.count():
        figure.colorbar(image, cax=figure.add_subplot(grid[1, 2]))
    return pixels(figure)


def _draw_map(axis: Any, n_cells: int, radius_m: float, positions_m: Array, places: Ints, lost: Floats) -> None:
    for cell, site in enumerate(radius_m * station_sites(n_cells)):
        outline = site + radius_m * CORNERS
        axis.fill(outline.real, outline.imag, facecolor="0.96", edgecolor="0.6")
        axis.text(site.real, site.imag, str(cell), ha="center", va="center", fontweight="bold")
    size = min(45.0, 3000 / len(places))
    axis.scatter(positions_m.real, positions_m.imag, size, user_colours(places), zorder=3)
    short = positions_m[lost > 0]
    axis.scatter(short.real, short.imag, 4 * size, "none", edgecolors="black", zorder=4)
    axis.set_aspect("equal")
    _label(axis, "Stations and users; a ring marks lost links", "metres", "")


def _label(axis: Any, title: str, across: str, up: str) -> None:
    axis.set_title(title, fontsize=10)
    axis.set(xlabel=across, ylabel=up)
    for ticks in (axis.xaxis, axis.yaxis):
        ticks.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True, min_n_ticks=1))
