"""Array types, and the checks that turn a user's array-likes into them."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Array = NDArray[Any]

SLACK = 1e-9
"""Relative rounding error forgiven when a budget, a demand or a target is checked."""


def as_floats(name: str, value: ArrayLike, shape: tuple[int | str, ...], *, positive: bool = False) -> Floats:
    """A finite, non-negative, C-ordered copy of ``value``. A string in ``shape`` names an axis of any length."""
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, but its rows differ in length") from None
    if raw.dtype.kind == "c":
        raise ValueError(f"{name} must be real, got complex values; the power gain of a response h is abs(h) ** 2")
    if raw.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers, got {value!r:.60}")
    fits = raw.ndim == len(shape) and all(
        got > 0 if isinstance(want, str) else got == want for got, want in zip(raw.shape, shape, strict=True)
    )
    if not fits:
        expected = f"have shape [{', '.join(map(str, shape))}]" if shape else "be one number"
        raise ValueError(f"{name} must {expected}, got shape {list(raw.shape)}")
    array = np.array(raw, dtype=np.float64, order="C")
    _refuse(name, array, ~np.isfinite(array), "finite")
    _refuse(name, array, array <= 0 if positive else array < 0, "positive" if positive else "non-negative")
    return array


def as_float(name: str, value: ArrayLike, *, positive: bool = False) -> float:
    """One finite, non-negative number."""
    return float(as_floats(name, value, (), positive=positive))


def as_ints(name: str, value: ArrayLike, shape: tuple[int | str, ...], *, positive: bool = False) -> Ints:
    """Like `as_floats`, for whole numbers."""
    array = as_floats(name, value, shape, positive=positive)
    _refuse(name, array, (array != np.rint(array)) | (array > 2**53), "whole numbers below 2**53")
    return array.astype(np.int64)


def as_count(name: str, value: ArrayLike) -> int:
    """One whole number from 1."""
    return int(as_ints(name, value, (), positive=True))


def _refuse(name: str, array: Floats, wrong: Bools, expected: str) -> None:
    if wrong.any():
        where = tuple(int(i) for i in np.argwhere(wrong)[0])
        raise ValueError(f"{name} must be {expected}, got {array[where]}" + (f" at {list(where)}" if where else ""))


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among ``known``, with the nearest one that is."""
    names = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {names[nearest[0]]!r}?" if nearest else f"expected one of: {', '.join(names.values())}"
    return f"unknown {kind} {name!r}; {hint if names else 'there are none'}"
