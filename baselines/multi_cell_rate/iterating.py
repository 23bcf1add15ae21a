"""When WMMSE and fractional programming stop. Both change a power by a factor, so a faint link can still return."""

from ofdma_gym._arrays import as_count
from ofdma_gym._jit import kernel

MOST_ITERATIONS = 10_000
FAINTEST = 1e-100
"""The least power in an iteration, which keeps the arithmetic clear of subnormal numbers."""

_RELATIVE, _SILENT = 1e-6, 1e-15


def iteration_limit(iterations: int | None) -> int:
    return MOST_ITERATIONS if iterations is None else as_count("iterations", iterations)


@kernel
def is_moving(old: float, new: float) -> bool:
    """Whether a power still grows, or still falls and can be heard."""
    return (new > old * (1 + _RELATIVE)) | ((new < old * (1 - _RELATIVE)) & (new > _SILENT))
