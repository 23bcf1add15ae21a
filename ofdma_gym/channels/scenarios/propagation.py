"""Path loss, line of sight, shadowing and penetration (TR 38.901, clause 7.4 and Table 7.5-6).

Each function takes arrays that broadcast. ``ground_m`` is the horizontal distance, and frequencies are in GHz.
"""

from typing import Literal

import numpy as np

from ofdma_gym._arrays import Bools, Floats

Name = Literal["uma", "umi", "rma", "inh"]

_LIGHT_M_PER_NS = 0.3  # as the report rounds it
_NEAREST_GROUND_M, _NEAREST_INDOORS_M = 10.0, 1.0  # the formulas hold from here on, and a nearer user counts as here
_BUILDING_M, _STREET_M = 5.0, 20.0  # RMa's mean building height and street width

# With line of sight, without, and for an indoor user of an outdoor cell.
_SHADOWING_DB = {"uma": (4, 6, 7), "umi": (4, 7.82, 7), "rma": (4, 8, 8), "inh": (3, 8.03, np.nan)}
_CORRELATION_M = {"uma": (37, 50, 7), "umi": (10, 13, 7), "rma": (37, 120, 120), "inh": (10, 6, np.nan)}
_RURAL_FAR_SHADOWING_DB = 6.0


def path_loss_db(
    name: Name,
    line_of_sight: Bools,
    ground_m: Floats,
    station_m: float,
    user_m: Floats,
    carrier_ghz: float,
    environment_m: Floats | float = 1.0,
) -> Floats:
    """Table 7.4.1-1, for antennas ``station_m`` and ``user_m`` high. Only UMa reads ``environment_m``."""
    rise, lg_f = station_m - user_m, np.log10(carrier_ghz)
    if name == "inh":
        lg_d = 0.5 * np.log10(np.maximum(ground_m**2 + rise**2, _NEAREST_INDOORS_M**2))
        clear, blocked = 32.4 + 20 * lg_f + 17.3 * lg_d, 17.3 + 24.9 * lg_f + 38.3 * lg_d
        return np.where(line_of_sight, clear, np.maximum(clear, blocked))
    ground_m = np.maximum(ground_m, _NEAREST_GROUND_M)
    lg_d = 0.5 * np.log10(ground_m**2 + rise**2)
    if name == "rma":
        clear, blocked = _rural(ground_m, lg_d, station_m, user_m, carrier_ghz)
    else:
        base, slope, floor_m = (28.0, 22, environment_m) if name == "uma" else (32.4, 21, 1.0)
        breakpoint_m = (station_m - floor_m) * (user_m - floor_m) * (4 * carrier_ghz / _LIGHT_M_PER_NS)
        # Beyond the breakpoint the slope is 40 dB a decade: the table's second formula, which meets the first there.
        beyond = np.maximum(lg_d - 0.5 * np.log10(breakpoint_m**2 + rise**2), 0)
        clear = base + 20 * lg_f + slope * lg_d + (40 - slope) * beyond
        if name == "uma":
            blocked = 13.54 + 20 * lg_f - 0.6 * (user_m - 1.5) + 39.08 * lg_d
        else:
            blocked = 22.4 + 21.3 * lg_f - 0.3 * (user_m - 1.5) + 35.3 * lg_d
    return np.where(line_of_sight, clear, np.maximum(clear, blocked))


def _rural(ground_m: Floats, lg_d: Floats, station_m: float, user_m: Floats, ghz: float) -> tuple[Floats, Floats]:
    h, breakpoint_m = _BUILDING_M, _rural_breakpoint_m(station_m, user_m, ghz)
    lg_near = np.where(ground_m <= breakpoint_m, lg_d, np.log10(breakpoint_m))
    clear = 20 * np.log10(40 * np.pi * ghz / 3) - min(0.044 * h**1.72, 14.77)
    clear = clear + (20 + min(0.03 * h**1.72, 10)) * lg_near + 0.002 * np.log10(h) * 10**lg_near + 40 * (lg_d - lg_near)
    lg_station = np.log10(station_m)
    blocked = 161.04 - 7.1 * np.log10(_STREET_M) + 7.5 * np.log10(h) - (24.37 - 3.7 * (h / station_m) ** 2) * lg_station
    blocked = blocked + 20 * np.log10(ghz) - (3.2 * np.log10(11.75 * user_m) ** 2 - 4.97)
    return clear, blocked + (43.42 - 3.1 * lg_station) * (lg_d - 3)


def _rural_breakpoint_m(station_m: float, user_m: Floats, carrier_ghz: float) -> Floats:
    return 2 * np.pi * station_m * user_m * carrier_ghz / _LIGHT_M_PER_NS


def line_of_sight_probability(name: Name, outdoor_m: Floats, user_m: Floats) -> Floats:
    """Table 7.4.2-1, at the part of the ground distance that lies outdoors. InH is the open office."""
    if name == "inh":
        near = np.exp(-np.maximum(outdoor_m - 5, 0) / 70.8)
        return np.where(outdoor_m <= 49, near, 0.54 * np.exp(-(outdoor_m - 49) / 211.7))
    if name == "rma":
        return np.exp(-np.maximum(outdoor_m - 10, 0) / 1000)
    near = 18 / np.maximum(outdoor_m, 18)
    street = near + np.exp(outdoor_m * (-1 / 63 if name == "uma" else -1 / 36)) * (1 - near)
    return street * (1 + _above_the_roofs(outdoor_m, user_m)) if name == "uma" else street


def environment_height_m(ground_m: Floats, user_m: Floats, quantiles: Floats) -> Floats:
    """UMa's effective environment height: 1 m with probability 1 / (1 + C), else any of 12, 15, ..., user_m - 1.5."""
    odds = _above_the_roofs(ground_m, user_m)
    excess = quantiles * (1 + odds) - 1  # uniform on (0, C) where it is positive
    choices = np.floor((user_m - 10.5) / 3)
    return np.where(excess > 0, 12 + 3 * np.floor(choices * excess / np.maximum(odds, 1e-300)), 1.0)


def _above_the_roofs(distance_m: Floats, user_m: Floats) -> Floats:
    """The report's C(d, h), which is 0 for users up to 13 m high."""
    height = 1.25e-6 * (np.maximum(user_m - 13, 0) / 10) ** 1.5
    return height * (distance_m > 18) * (distance_m**2 * distance_m) * np.exp(distance_m * (-1 / 150))


def shadowing_db(
    name: Name,
    line_of_sight: Bools,
    indoor: Bools,
    ground_m: Floats,
    station_m: float,
    user_m: Floats,
    carrier_ghz: float,
) -> Floats:
    """The deviation of the shadowing. ``indoor`` users are those behind a wall, so InH has none."""
    clear, blocked, inside = _SHADOWING_DB[name]
    if name == "rma":
        far = ground_m > _rural_breakpoint_m(station_m, user_m, carrier_ghz)
        return _by_state((np.where(far, _RURAL_FAR_SHADOWING_DB, clear), blocked, inside), line_of_sight, indoor)
    return _by_state((clear, blocked, inside), line_of_sight, indoor)


def correlation_m(name: Name, line_of_sight: Bools, indoor: Bools) -> Floats:
    """The distance over which the shadowing's correlation falls to 1 / e."""
    return _by_state(_CORRELATION_M[name], line_of_sight, indoor)


def _by_state(values: tuple, line_of_sight: Bools, indoor: Bools) -> Floats:
    return np.where(indoor, values[2], np.where(line_of_sight, values[0], values[1]))


def building_loss_db(carrier_ghz: float, high_loss: Bools, depth_m: Floats, normal: Floats) -> Floats:
    """Table 7.4.3-2: the outer wall, 0.5 dB for each metre indoors, and a deviation times the standard ``normal``.

    Infrared-reflecting glass is as in the report up to Release 18, with which it was calibrated.
    """
    glass, coated, concrete = (10 ** (-(a + b * carrier_ghz) / 10) for a, b in ((2, 0.2), (23, 0.3), (5, 4)))
    low = 5 - 10 * np.log10(0.3 * glass + 0.7 * concrete) + 4.4 * normal
    high = 5 - 10 * np.log10(0.7 * coated + 0.3 * concrete) + 6.5 * normal
    return np.where(high_loss, high, low) + 0.5 * depth_m


def car_loss_db(normal: Floats) -> Floats:
    """Clause 7.4.3.2, for windows that are not metallised."""
    return 9 + 5 * normal
