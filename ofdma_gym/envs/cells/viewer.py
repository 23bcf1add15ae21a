"""The picture of a multi-cell frame: the map, who got what in each cell, and at what power."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym.channels.hexagons import Hexagons
from ofdma_gym.channels.scenarios.antenna import BORESIGHTS_DEG, SECTORS
from ofdma_gym.channels.sources import Sectors
from ofdma_gym.envs.frames import Frames, Outcome
from ofdma_gym.envs.viewer import new_figure, pixels, user_colours


def draw_cells(
    rosters: Ints, network: Hexagons | Sectors | None, frames: Frames, outcome: Outcome | None, row: int, title: str
) -> Array:
    """A user's colour is its place in its cell, in ``rosters``. A trace has no map, so its mean gains stand in."""
    cells, places = np.nonzero(rosters >= 0)
    gains = frames.gains[row]
    lost = np.zeros(len(cells)) if outcome is None else outcome.shortfall[row]
    figure = new_figure(title)
    grid = figure.add_gridspec(
        2, 3, width_ratios=(30, 26, 1), left=0.08, right=0.93, top=0.88, bottom=0.1, wspace=0.22, hspace=0.25
    )
    overview = figure.add_subplot(grid[:, 0])
    if network is not None and "positions_m" in frames.extra:
        _draw_map(overview, network, frames.extra["positions_m"][row], cells, places, lost)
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


def _draw_map(
    axis: Any, network: Hexagons | Sectors, positions_m: Array, cells: Ints, places: Ints, lost: Floats
) -> None:
    for outline in network.outlines_m:
        axis.fill(outline.real, outline.imag, facecolor="0.96", edgecolor="0.6")
    labels_m, title = network.stations_m, "Stations and users"
    style: dict[str, Any] = {"fontweight": "bold"}
    if isinstance(network, Sectors):
        labels_m, title = _draw_sectors(axis, network), "Sites, sectors and users"
        style = {"fontsize": min(9, 40 / len(labels_m) ** 0.5), "zorder": 5}
        ties = np.stack([labels_m[cells], positions_m])
        axis.plot(ties.real, ties.imag, color="0.5", linewidth=min(0.6, 60 / len(cells)), zorder=2.7)
    for cell, place in enumerate(labels_m):
        axis.text(place.real, place.imag, str(cell), ha="center", va="center", **style)
    size = min(45.0, (1000 if isinstance(network, Sectors) else 3000) / len(places))
    axis.scatter(positions_m.real, positions_m.imag, size, user_colours(places), zorder=3)
    short = positions_m[lost > 0]
    axis.scatter(short.real, short.imag, 4 * size, "none", edgecolors="black", linewidths=min(1, size / 20), zorder=4)
    axis.set_aspect("equal")
    _label(axis, title + "; a ring marks lost links" * bool(len(short)), "metres", "")


def _draw_sectors(axis: Any, network: Sectors) -> Array:
    """A triangle for each site, and a wedge along each boresight. Returns the wedges' middles [C]."""
    reach_m = 0.5 * np.abs(network.outlines_m[0] - network.stations_m[0]).min()
    arc = reach_m * np.append(np.exp(1j * np.radians(np.linspace(-42, 42, 9))), 0)
    sites = network.stations_m.repeat(SECTORS)
    boresights = np.resize(np.exp(1j * np.radians(BORESIGHTS_DEG)), len(sites))
    for wedge in sites[:, None] + boresights[:, None] * arc:
        axis.fill(wedge.real, wedge.imag, facecolor="white", edgecolor="0.2", linewidth=0.6, zorder=2.5)
    axis.plot(sites.real, sites.imag, "k^", markersize=min(7, 30 / len(sites) ** 0.5), zorder=5)
    return sites + 0.62 * reach_m * boresights


def _label(axis: Any, title: str, across: str, up: str) -> None:
    axis.set_title(title, fontsize=10)
    axis.set(xlabel=across, ylabel=up)
    for ticks in (axis.xaxis, axis.yaxis):
        ticks.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True, min_n_ticks=1))
