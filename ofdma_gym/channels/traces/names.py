"""What the names of columns, variables and axes mean, in the words of simulators and measuring tools."""

import functools
import re
from collections.abc import Iterable, Sequence

# For each axis, the names of the columns that index it, the preferred first. The very first is the standard name.
_AXIS_NAMES = {
    "frames": (
        "frame",
        "sfn|systemframe|radioframe|drop|trial|reali[sz]ation",
        "subframe|subf",
        "slot|timeslot|tti|step|timestep|snapshot|sample|packet|pkt|seq|iteration",
        "symbol|ofdmsymbol|sym|1stsym",
        "t|ts|time|timestamp|datetime|simtime|simulationtime|localtimestamp|elapsed|elapsedtime",
    ),
    "users": ("user|ue", "imsi|supi", "terminal|mobile|sta|client|device|node|mac|macaddress|receiver", "c?rnti"),
    "cells": ("cell", "bs|basestation|gnb|gnodeb|enb|enodeb|pci|sector|site|trp|ap"),
    "subcarriers": (
        "subcarrier",
        "sc|subc|sub|tone|bin|fftbin|fftsize",
        "rb|prb|resourceblock|physicalresourceblock|rbg|subband|sb|subchannel|ru",
        "f|freq|frequency|carrier",
    ),
}
CLOCK = len(_AXIS_NAMES["frames"]) - 1
"""The rank of a column of time stamps among the names for frames."""

_INDEX = "(s|id|idx|index|no|number)?"
_LOOSE_INDEX = "(s|ids?|idx|ind|index|no|nr|num|number|name|label)?(in)?([mun]?s|sec|seconds|[kmg]?hz)?"
_SERVING = re.compile(
    rf"(is)?(serving|associated|home)({'|'.join(_AXIS_NAMES['cells'])}|station)?{_INDEX}|association|cellof(user|ue)s?"
    rf"|(user|ue)cell{_INDEX}"
)
_SUMMARY = re.compile(
    r"(grand|sub|row|col|column)?(totals?|totale|sums?|mean|averages?|avg|median|min|minimum|max|maximum|std|stdev"
    r"|stddev|variance|count|all|overall|wideband|summe|gesamt|mittelwert|durchschnitt|somme|moyenne|suma|promedio"
    r"|totaal|gemiddelde|media|média|\u03c3|合计|总计|平均|平均值|合計|итого)"
)
_PARTS = (("real", "imaginary"), ("real", "imag"), ("inphase", "quadrature"), ("re", "im"), ("r", "i"), ("i", "q"))
_UNIT = re.compile(r"(?i)\W*(units?|db[mw]?|lin(ear)?|[munµ]?s|sec|[kmg]?hz|m?w|m|)\W*")
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?")


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECIBELS = _set("db dbm dbw dbfs decibel decibels")
LINEAR = _set("linear lin watt watts mw squared square sq")
AMPLITUDES = _set("amplitude amplitudes magnitude magnitudes amp ampl mag abs envelope")
LOSSES = _set("loss losses pl cl attenuation atten mcl")
RATIOS = _set("snr snrs sinr sinrs sir cnr cinr")
LEVELS = _set("rsrp rssi rss")
GAINS = _set("gain gains")
RESPONSES = _set("h g csi cfr ctf fading response responses channel channels chan")
TAPS = _set("cir taps tap impulse coeff pdp")
_ANTENNAS = _set("ant antenna antennas port ports layer layers stream streams beam beams chain rx tx pol")
_NOT_THE_CHANNEL = _set("noise interference target threshold agc fft packet exponent figure offset multiplier")
_METADATA = _NOT_THE_CHANNEL - {"fft", "packet"} | _set(
    "pos position positions loc locs location locations coord coords coordinates xy xyz lat lon latitude longitude "
    "distance distances dist velocity velocities speed speeds angle angles aoa aod azimuth elevation delay delays "
    "tau phase phases mask weight weights demand demands timestamp timestamps times frequencies freqs labels ids "
    "layout topology mcs cqi throughput bler perm"
)
_AROUND_A_SUMMARY = DECIBELS | RATIOS | GAINS | LOSSES | _set("of over per across grand row column band users ues "
    "cell frames subcarriers rbs prbs path power value")  # fmt: skip
_KNOWN = sorted(
    DECIBELS | AMPLITUDES | LOSSES | RATIOS | LEVELS | GAINS | _NOT_THE_CHANNEL
    | _set("h csi channel linear squared path coupling power value dl ul rx tx ue user rb prb sc subcarrier real imag"
           " phase pos position positions bs avg mean"),
    key=lambda word: (-len(word), word),
)  # fmt: skip


def squashed(name: str) -> str:
    """In lower case, with letters and digits only."""
    return re.sub(r"[\W_]", "", name.lower())


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers in lower case: pathLossdB, PATHLOSSDB and "path loss (dB)" all give path, loss, db."""
    spaced = re.sub(r"dB(m|W|FS)?(?![a-z])", lambda unit: f" {unit[0].lower()} ", name)
    spaced = re.sub(r"(?i)(?<![a-z])d[ _](bm?)(?![a-z])", lambda unit: f"d{unit[1].lower()}", spaced)  # as in snr_d_b
    pieces = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spaced).lower())
    return tuple(word for piece in pieces for word in (len(piece) < 40 and _split(piece)) or (piece,))


def _split(piece: str) -> tuple[str, ...]:
    for word in _KNOWN:
        if piece == word:
            return (word,)
        if piece.startswith(word) and (rest := _split(piece[len(word) :])):
            return (word, *rest)
    return ()


@functools.lru_cache(maxsize=4096)
def index_of(name: str) -> tuple[str, int] | None:
    """The axis that a column of this name indexes, and the name's rank among that axis's: 0 for the standard name."""
    text = squashed(name)
    for axis, ranks in _AXIS_NAMES.items():
        for rank, names in enumerate(ranks):
            if re.fullmatch(f"({names}){_LOOSE_INDEX}", text):
                return axis, rank if rank or re.fullmatch(f"({names}){_INDEX}", text) else 1
    return None


def axis_of(name: str) -> str | None:
    """The axis that a name such as num_ues, H_frames or "sinr_rb" ends in."""
    parts = [word for word in words(name) if not word.isdecimal()]
    while parts and parts[-1] in ("id", "idx", "index", "no"):
        parts.pop()
    for start in range(len(parts)):
        if found := index_of(re.sub("^(num|n(?=[^o]..))", "", "".join(parts[start:]))):
            return found[0]
    return None


def value_rank(name: str) -> int | None:
    """How likely a column is to hold the channel, from 0 for the likeliest. None if its name does not suggest it."""
    said = set(words(name))
    if said & (_METADATA | _NOT_THE_CHANNEL | {"tx", "antenna"}) or index_of(name):
        return None
    kinds = (RATIOS | GAINS, RESPONSES - {"channel"} | AMPLITUDES, LEVELS | {"power"}, LOSSES, DECIBELS | {"value"})
    return next((rank for rank, kind in enumerate(kinds) if said & kind), None)


def is_channel(name: str) -> bool:
    """Whether a variable's name says that it holds the channel."""
    return not is_metadata(name) and (value_rank(name) is not None or bool(RESPONSES & set(words(name))))


def is_metadata(name: str) -> bool:
    """Whether a name, without the groups that it lies in, is that of positions, phases, noise and the like."""
    said = set(words(re.split(r"[./]", name)[-1]))
    return bool(said & _METADATA) and not (said & (RATIOS | GAINS | LOSSES | RESPONSES) and "phase" not in said)


def is_antenna(name: str) -> bool:
    return bool(_ANTENNAS & set(words(name)))


def is_link(name: str) -> bool:
    """Whether a column tells apart links that must not be mixed: directions, carriers or antennas."""
    return bool(
        re.fullmatch(f"(direction|dir|dlul|cc|componentcarrier|bwp|(rx|tx)?(ant|antenna)){_INDEX}", squashed(name))
    )


def is_serving(name: str) -> bool:
    return bool(_SERVING.fullmatch(squashed(name)))


def summaries(labels: Sequence[str]) -> set[str]:
    """The labels that mark a total, a mean or the like, beside others that do not.

    Where the others are plain words too, a Median between them, or a lone Max, is one of them.
    """
    given = list(dict.fromkeys(labels))
    found = {label for label in given if is_summary(label)}
    found |= {label for label in given if found and re.fullmatch(r"\d+%", label)}  # percentiles, as pandas adds them
    others = [label for label in given if label not in found]
    if found and others and all(label.replace(" ", "").isalpha() for label in others):
        found &= set(given[given.index(others[-1]) :])
        return set() if [squashed(label) for label in found] in (["max"], ["min"]) else found
    return found if others else set()


def is_summary(label: str) -> bool:
    said = [word for word in words(label) if word not in _AROUND_A_SUMMARY]
    return bool(_SUMMARY.fullmatch(squashed(label))) or (bool(said) and all(map(_SUMMARY.fullmatch, said)))


def are_units(cells: Sequence[str]) -> bool:
    """Whether a row gives its columns' units, as a second line of a header does."""
    return all(map(_UNIT.fullmatch, cells)) and any(map(squashed, cells))


def without_numbers(name: str) -> str:
    return _NUMBER.sub("#", name).lower()


def complex_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """The names that differ only in saying real and imaginary, as H_re and H_im or I and Q do."""
    lowered = {name.lower(): name for name in names}
    pairs: dict[str, str] = {}
    for real, imaginary in _PARTS:
        for text, name in lowered.items():
            for found in re.finditer(real, text):
                partner = lowered.get(text[: found.start()] + imaginary + text[found.end() :])
                if partner and name not in pairs and name not in pairs.values():
                    pairs[name] = partner
    return list(pairs.items())


def numbered(names: Sequence[str]) -> dict[str, dict[int, tuple[float, ...]]]:
    """The runs of names that differ only in numbers, as in ``{"rb#": {position: (number,), ...}}``."""
    runs: dict[str, dict[int, list[str]]] = {}
    for position, name in enumerate(names):
        if numbers := _NUMBER.findall(name):
            runs.setdefault(_NUMBER.sub("\0", name.replace("#", "")).lower(), {})[position] = numbers
    series = {}
    for pattern, members in runs.items():
        columns = list(zip(*members.values(), strict=True))
        varying = [column for column in columns if len(set(column)) > 1]
        for column in columns:
            pattern = pattern.replace("\0", "#" if len(set(column)) > 1 else column[0], 1)
        if varying:
            series[pattern] = dict(zip(members, zip(*map(_signed, varying), strict=True), strict=True))
    return series


def _signed(numbers: Sequence[str]) -> list[float]:
    """In rb-1, rb-2 the dashes are hyphens; in sc-1, sc0, sc1 the dash is a minus."""
    hyphens = all(number.startswith("-") for number in numbers)
    return [float(number[hyphens:].replace(",", ".")) for number in numbers]


def series_axes(pattern: str) -> list[str | None]:
    """What each number of a pattern such as ue#_rb# counts."""
    *before, after = pattern.split("#")
    axes = [axis_of(text) for text in before]
    return [axes[0] or "subcarriers"] if len(axes) == 1 and re.match(r"\W*[kmg]?hz", after) else axes
