"""The picture of an NrDownlink slot: the last slots with their retransmissions, the reports and the queues."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ofdma_gym._arrays import Array, Ints
from ofdma_gym.envs.frames import Frames
from ofdma_gym.envs.tasks.nr_downlink import state
from ofdma_gym.envs.tasks.nr_downlink.config import FULL_BUFFER, UPLINK, NrDownlinkConfig
from ofdma_gym.envs.tasks.nr_downlink.slot import FAILED, MARKS, RESENT, USERS
from ofdma_gym.envs.viewer import new_figure, pixels

_NAMES, _MOST_LABELS = ("full", "FTP", "XR"), 16


def draw_slots(
    config: NrDownlinkConfig, frames: Frames, recent: Sequence[Ints], width: int, row: int, title: str
) -> Array:
    """``recent`` ends with the `Played.groups` of ``frames``, unless it is empty. The grid is ``width`` slots wide."""
    figure = new_figure(title)
    layout = figure.add_gridspec(
        2, 3, width_ratios=(3, 2, 2), left=0.08, right=0.97, top=0.88, bottom=0.09, hspace=0.45, wspace=0.15
    )
    sinr_db, known, users = frames.extra["sinr_db"][row], frames.extra["known"][row], np.arange(config.n_users)
    first = int(frames.extra["slots"][row]) + 1 - max(len(recent), 1)
    _grid(figure.add_subplot(layout[0, :]), config, recent, row, range(first, first + width), sinr_db.shape[1])

    reports = figure.add_subplot(layout[1, 0])
    image = reports.imshow(sinr_db, aspect="auto", cmap="Greys_r", interpolation="nearest", vmin=-12, vmax=25)
    figure.colorbar(image, ax=reports, pad=0.02)
    reports.set(xlabel="resource block group", ylim=(config.n_users - 0.5, -0.5))
    reports.set_title("SINR as reported (dB)", fontsize=10)
    reports.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if config.n_users <= _MOST_LABELS:
        reports.set_yticks(users, [f"{_NAMES[kind]} {k}" for k, kind in enumerate(config.classes)], fontsize=8)
    else:
        reports.set_ylabel("user")
    waiting = known[:, state.QUEUED] * (config.classes != FULL_BUFFER) + known[:, state.UNACKNOWLEDGED]
    bars = ("Average rate", "Mbit/s", known[:, state.AVERAGE]), ("Queued or unacknowledged", "kbit", waiting / 1000)
    for column, (name, unit, values) in enumerate(bars, 1):
        axes = figure.add_subplot(layout[1, column], sharey=reports)
        axes.barh(users, values, color=_colours(users))
        axes.set(xlabel=unit, xlim=(0, None))
        axes.set_title(name, fontsize=10)
        axes.tick_params(labelleft=False)
    return pixels(figure)


def _grid(axes: Axes, config: NrDownlinkConfig, recent: Sequence[Ints], row: int, slots: range, groups: int) -> None:
    image, kinds = np.ones((groups, len(slots), 4)), config.slot_kinds
    image[:, kinds[np.array(slots) % len(kinds)] == UPLINK, :3] = 0.9
    marks = np.zeros((len(slots), groups), np.int64)
    for column, played in enumerate(recent):
        active, marks[column] = np.flatnonzero(played[row, USERS] >= 0), played[row, MARKS]
        image[active, column] = _colours(played[row, USERS, active])
    resent, failed = (np.argwhere(marks & mark) + np.array([slots.start, 0]) for mark in (RESENT, FAILED))
    extent = (slots.start - 0.5, slots.stop - 0.5, -0.5, groups - 0.5)
    axes.imshow(image, aspect="auto", origin="lower", interpolation="nearest", extent=extent)
    size = min(40.0, 5000 / groups**2)
    axes.scatter(resent[:, 0], resent[:, 1], size, "white", edgecolors="black", linewidths=0.5)
    axes.scatter(failed[:, 0], failed[:, 1], size, "black", marker="x", linewidths=1)
    axes.set(xlabel="slot", ylabel="resource block group", xlim=extent[:2], ylim=extent[2:])
    axes.set_title("Colours are users, pale slots uplink; circles are retransmissions, crosses failed", fontsize=10)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, nbins=6))


def _colours(users: Ints) -> Array:
    return colormaps["tab20"](2 * (users % 10) + users // 10 % 2)
