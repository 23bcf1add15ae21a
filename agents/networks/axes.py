"""What the axes of an observation's keys stand for: K users, C cells, N subcarriers, or F for anything else."""

import itertools
import warnings
from collections.abc import Mapping

from gymnasium import spaces

PER_USER = frozenset(
    ("average_rates", "demands", "weights", "error_variance", "received", "time_left", "deadlines", "head_delay")
) | {"head_sent", "head_urgency", "link_rates", "margin", "queue_bits", "queue_packets", "recent_losses"}
PER_USER |= {"since_arrival", "traffic_class"}
PER_USER |= {"harq_state", "head_packet", "link_state", "slot_clock"}
"""The built-in keys that describe a user, [K] or [K, F]. None of them is negative."""


def shapes_of(space: spaces.Space) -> dict[str, list[int]]:
    """Each key's shape as a network gets it, with discrete parts one-hot. A space that is no Dict has the key ""."""
    parts = space.spaces if isinstance(space, spaces.Dict) else {"": space}
    discrete = spaces.Discrete | spaces.MultiDiscrete
    return {
        key: [spaces.flatdim(part)] if isinstance(part, discrete) else list(part.shape or ())
        for key, part in parts.items()
    }


def lengths_of(shapes: Mapping[str, list[int]]) -> dict[str, int]:
    """The numbers of users and subcarriers, and of cells where there are several."""
    channel = shapes["channel"]
    return dict(zip("KCN" if len(channel) == 3 else "KN", channel, strict=True))


def built_in_axes(space: spaces.Dict) -> dict[str, str]:
    """The axes of the keys that have the name and the form of a built-in one."""
    shapes = shapes_of(space)
    channel = shapes["channel"]
    axes = {"channel": "".join(lengths_of(shapes))}
    if len(channel) == 3:
        axes["cells"] = "KC"
        if shapes.get("last_interference") == channel[::2]:
            axes["last_interference"] = "KN"
    elif len(shapes.get("costs", ())) == 3 and shapes["costs"][:2] == channel:
        axes["costs"] = "KNF"
    for key in PER_USER & shapes.keys():
        box = space[key]
        if shapes[key][:1] == channel[:1] and isinstance(box, spaces.Box) and (box.low >= 0).all():
            axes[key] = "K".ljust(len(shapes[key]), "F")
    return axes


def extra_axes(space: spaces.Dict, given: Mapping[str, str]) -> dict[str, str]:
    """The axes of every other key: those ``given``, or else those that its shape suggests."""
    shapes, known = shapes_of(space), built_in_axes(space)
    lengths, extra = lengths_of(shapes), sorted(shapes.keys() - known.keys())
    for key, axes in given.items():
        if key not in extra:
            raise ValueError(f"axes names {key!r}, but the observation's keys that are not built in are {extra}")
        if not fits(axes, shapes[key], lengths):
            sizes = ", ".join(f"{letter} = {length}" for letter, length in lengths.items())
            raise ValueError(f"the axes {axes!r} do not fit {key!r} of shape {shapes[key]}, with {sizes} and F for any")
    return {key: given[key] if key in given else _guess(key, space[key], shapes[key], lengths) for key in extra}


def fits(axes: str, shape: list[int], lengths: Mapping[str, int]) -> bool:
    if not isinstance(axes, str) or len(axes) != len(shape) or any(axes.count(letter) > 1 for letter in lengths):
        return False
    return all(letter == "F" or lengths.get(letter) == length for letter, length in zip(axes, shape, strict=True))


def _guess(key: str, part: spaces.Space, shape: list[int], lengths: Mapping[str, int]) -> str:
    """The reading that names the most axes, and of those the one with users first and subcarriers last."""
    if not isinstance(part, spaces.Box | spaces.MultiBinary):
        return "F"
    if key == "channel_history" and fits(of_the_wrapper := "KF" + "".join(lengths)[1:], shape, lengths):
        return of_the_wrapper
    letters = [letter for letter in "KFCN" if letter == "F" or letter in lengths]
    readings = [
        axes for axes in map("".join, itertools.product(letters, repeat=len(shape))) if fits(axes, shape, lengths)
    ]
    fewest = min(axes.count("F") for axes in readings)
    best = [axes for axes in readings if axes.count("F") == fewest]
    in_order = [axes for axes in best if axes.replace("F", "") in ("K", "C", "N", "KC", "KN", "CN", "KCN", "")] or best
    chosen = min(in_order, key=lambda axes: (not axes.startswith("K"), not axes.endswith("N")))
    if len(in_order) > 1:
        warnings.warn(
            f"the axes of {key!r}, of shape {shape}, can be {' or '.join(in_order)}, and are read as {chosen}; "
            f"name them in policy_kwargs, as in {{'axes': {{{key!r}: {chosen!r}}}}}",
            stacklevel=2,
        )
    return chosen
