"""What stored values are, by the options and by what the file says, and their conversion to power gains."""

import re
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Floats
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces.doubts import Doubt
from ofdma_gym.channels.traces.options import TraceOptions, Units
from ofdma_gym.channels.traces.stored import Stored

MEANINGS = {
    "power": "linear power gains",
    "amplitude": "responses; the gain is the squared magnitude",
    "db": "power gains in dB",
    "loss": "linear losses; the gain is the inverse",
    "loss_db": "losses in dB; the gain is the inverse",
}
_STRONGEST_DB, _MOST_DB = 50, 300
_NOT_A_LOSS = names.RATIOS | names.GAINS | {"with", "without", "no", "incl", "including", "includes", "included"}
_NOT_A_LOSS |= {"h", "csi", "excluding", "removed", "and", "exponent", "model", "packet"}
_QUANTITIES = names.RATIOS | names.GAINS | names.LOSSES | names.LEVELS | names.AMPLITUDES | names.RESPONSES
_QUANTITIES |= {"unit", "units", "value", "values", "power", "data", "all", "scale"}
_SETTING = re.compile(
    r"(?i)\d\s*db|(not|from|than)\W+(in\W+)?db"
    r"|db[mw]?[\s)\]]*([=:,;\t]|of|is|was)?\s*[-+]?\d(?!\d*\s*(x|users|ues|sub|p?rbs|frames|slots))"
)


class Said(NamedTuple):
    """What one name or title says of the values. It is not ``sure`` where it may speak of something else."""

    text: str
    scale: Units | None = None
    loss: bool = False
    sure: bool = True


def power_gains(values: Array, units: Units) -> Floats:
    """A new C-ordered array of power gains, computed in double precision whatever the type stored."""
    real = np.array(values.real, dtype=np.float64, order="C")
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if values.dtype.kind == "c":
            real *= real
            real += np.square(values.imag, dtype=np.float64)
        elif units == "amplitude":
            real *= real
        elif units in ("db", "loss_db"):
            np.power(10.0, real / (10 if units == "db" else -10), out=real)
        elif units == "loss":
            np.reciprocal(real, out=real)
        else:
            real += 0.0  # -0.0 would change the digest
    return real


def units_of(stored: Stored, options: TraceOptions) -> tuple[Units, list[Doubt]]:
    """What the stored values are, and a doubt if the file does not support that."""
    asked = options.trace_units
    if stored.units == "converted":
        return "power", []
    if stored.dtype.kind == "c":
        if stored.units == "db":
            raise ValueError("its column gain_db holds complex numbers; name it gain if they are responses")
        if asked not in ("auto", "amplitude"):
            raise ValueError(f"trace_units is {asked!r}, but the values are complex responses; leave it at 'auto'")
        return "amplitude", []
    if stored.units == "db":
        if asked not in ("auto", "db", "loss_db"):
            raise ValueError(f"trace_units is {asked!r}, but the column is gain_db; leave it at 'auto'")
        return "db" if asked == "auto" else asked, []
    if asked not in ("auto", "db"):
        return asked, []
    said = said_of(stored)
    if said.loss:
        units, reason = _of_a_loss(said, stored.sample(), asked == "db")
    else:
        units, reason = ("db", None) if asked == "db" else _of_a_gain(said, stored)
    if reason is None:
        return units, []
    others = ", ".join(repr(other) for other in MEANINGS if other != units)
    text = (
        f"{reason}, and the values are read as {MEANINGS[units].partition(';')[0]}; "
        f"set trace_units to {units!r} to confirm that, or else to one of {others}"
    )
    return units, [Doubt(text, {"trace_units": units})]


def said_of(stored: Stored) -> Said:
    """What the names say together, and what the titles add."""
    sayings = [*map(by_name, (*stored.names, stored.variable or "")), *map(by_title, stored.titles)]
    own = sayings[: len(stored.names) + 1]
    named_gain = any(set(names.words(said.text)) & (names.RATIOS | names.GAINS) for said in own)
    scales = (said for said in sayings if said.scale and (said in own or not named_gain or said.scale != "amplitude"))
    scale = next(scales, Said(""))
    loss = next((said for said in sayings if said.loss and not named_gain), None)
    return Said(loss.text, scale.scale, True, loss.sure and scale.sure) if loss else scale._replace(loss=False)


def by_name(name: str) -> Said:
    """For a column, a variable or a unit. In gains_10dB the decibels may be a setting, and in db/h a database."""
    *groups, leaf = name.split("/")
    words = names.words(" ".join([*(group for group in groups if _QUANTITIES & set(names.words(group))), leaf]))
    said = set(words)
    loss = bool(said & names.LOSSES) and not said & _NOT_A_LOSS
    units = [i for i, word in enumerate(words) if word in names.DECIBELS]
    if units and not said & {"linear", "lin"}:
        if units[-1] == len(words) - 1:
            return Said(name, "db", loss, sure=not re.search(r"(?i)(^|[\W_]|snr)\d+_?db\W*$", name))
        if not (words[units[-1] + 1].isdecimal() or (units[-1] and words[units[-1] - 1].isdecimal())):
            return Said(name, "db", loss)
    if said & names.LINEAR or (said & names.AMPLITUDES and re.search(r"(?i)(abs|mag|\^|\*\*)2|power", name)):
        return Said(name, "power", loss)
    return Said(name, "amplitude" if said & names.AMPLITUDES else None, loss)


def by_title(title: str) -> Said:
    """For free text, in which "at 10 dB" and "noise figure (dB): 9" are settings of the run and not the unit."""
    for clause in re.split(r"[;,]\s|\.\s", title):
        words = set(names.words(clause))
        other = words & {"noise", "tx", "transmit", "antenna", "shadowing", "target", "threshold"}
        as_unit = words <= names.DECIBELS | {"in", "linear"} or re.search(r"(?i)[(\[/]\s*db|in db|0\W*log10", clause)
        if _SETTING.search(clause) or other or not (words & _QUANTITIES or as_unit):
            continue
        said = by_name(clause.replace("/", " "))
        if words & names.DECIBELS or (as_unit and "log10" in clause.lower()):
            said = said._replace(scale="db")
        if said.loss and re.search(r"[=:]|\d", clause) and not said.scale:
            continue
        if said.scale or said.loss:
            whole = set(names.words(title))
            scale = "power" if "linear" in whole and said.scale == "db" else said.scale
            return Said(title.strip(" ,;\t"), scale or ("db" if _bare_unit(title) else None), said.loss, len(whole) < 7)
    return Said(title)


def _bare_unit(title: str) -> bool:
    return bool(re.search(r"(?i)[;,]\s+(in\s+)?db\W*$", title))


def _of_a_loss(said: Said, values: Floats, decibels: bool) -> tuple[Units, str | None]:
    """A loss is above 0 dB. Tools that follow 3GPP's plots of coupling loss write it below, which is the gain."""
    low, high, name = values.min(initial=np.inf), values.max(initial=-np.inf), f"{said.text!r:.80} names a loss"
    if decibels:
        return ("loss_db", name) if low >= 0 else ("db", None)
    if high <= 0:
        return "db", f"{name}, but is negative"
    if said.scale == "db":
        return "loss_db", None if said.sure and low >= 0 else name
    if low >= 0 and high <= 1:
        return "power", f"{name}, but is below 1"
    if said.scale == "power":
        return "loss", None if said.sure else name
    return "loss_db" if high <= _MOST_DB else "loss", f"{name} without its unit"


def _of_a_gain(said: Said, stored: Stored) -> tuple[Units, str | None]:
    if said.scale == "amplitude":
        return "amplitude", f"{said.text!r:.80} names amplitudes, which are squared"
    if said.scale == "db":
        low = stored.sample().min(initial=np.inf)
        if _STRONGEST_DB < low < np.inf and not set(names.words(said.text)) & _QUANTITIES:
            return "db", f"{said.text!r:.80} is over {_STRONGEST_DB} dB throughout, as a loss would be"
        sure = said.sure or low < 0
        return "db", None if sure else f"{said.text!r:.80} mentions dB"
    if said.scale:
        return said.scale, None
    file = by_name(stored.file_name)
    if file.sure and (file.scale in ("db", "amplitude") or file.loss):
        decibels = file.scale == "db" and stored.sample().min(initial=0) < 0
        kind = "a loss" if file.loss else "dB" if file.scale == "db" else "amplitudes"
        return "db" if decibels else "power", f"only the file's name, {stored.file_name!r}, speaks of {kind}"
    for name in (*stored.names, stored.variable or ""):
        if set(names.words(name.rpartition("/")[2])) & (names.RATIOS | names.LEVELS | names.DECIBELS):
            values = stored.sample()
            if values.min(initial=0) < 0:
                return "db", f"{name!r} has no unit, but is negative in places"
            if 1 < values.max(initial=0) <= 100:
                return "power", f"{name!r} may be linear or in dB"
    return "power", None
