"""The order of policies, and which places in it the intervals leave open."""

from collections.abc import Callable, Mapping, Sequence

from ofdma_gym.metrics.statistics import Estimate

FAILURE_TOLERANCE = 0.01
"""The share of all frames by which a policy may fail more often than one that it outranks.

It holds where a failed frame earns less than any other, so that a few failures can only cost rank. Under a user's own
reward they may pay, and there is no tolerance.
"""

_ROUNDING = 1e-9


def ordered(scores: Mapping[str, float], feasible: Mapping[str, float], tolerance: float) -> list[str]:
    """Best first by ``scores``, but nobody before a policy whose ``feasible`` share is over ``tolerance`` larger."""
    waiting, order = sorted(scores, key=lambda name: -scores[name]), []
    while waiting:
        least = max(feasible[name] for name in waiting) - tolerance - _ROUNDING
        order.append(next(name for name in waiting if feasible[name] >= least))
        waiting.remove(order[-1])
    return order


def is_clear(difference: Estimate, size: float) -> bool:
    """Whether the interval leaves out zero, by more than rounding errors in numbers of this ``size``."""
    return difference.low > _ROUNDING * abs(size) or difference.high < -_ROUNDING * abs(size)


def places(order: Sequence[str], separated: Callable[[str, str], bool]) -> dict[str, tuple[int, int]]:
    """Each policy's best and worst place: it could change places with any that it is not ``separated`` from."""
    return {
        name: (
            1 + sum(separated(other, name) for other in order[:index]),
            len(order) - sum(separated(name, other) for other in order[index + 1 :]),
        )
        for index, name in enumerate(order)
    }
