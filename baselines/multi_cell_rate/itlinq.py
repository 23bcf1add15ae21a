"""ITLinQ, the link scheduling of Naderializadeh and Avestimehr (2014). A link is on at full power, or off."""

import numpy as np

from ofdma_gym._arrays import Floats, Ints, as_float
from ofdma_gym._jit import kernel
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, MultiCellRate


def itlinq(problem: MultiCellRate, context: Context, *, margin: float = 10**2.5, exponent: float = 0.7) -> Allocation:
    """Links are tried in the order of their weighted rates without interference.

    One is admitted if its station is free, and if each INR between it and an admitted link, either way, is at most
    ``margin * SNR**exponent`` of its own SNR. The defaults are the paper's: M = 25 dB, and eta = 0.7.
    """
    snrs = problem.gains * problem.max_power
    own = snrs[np.arange(problem.n_users), problem.cells]
    values = problem.weights[:, None] * np.log1p(own)
    limits = np.where(values > 0, as_float("margin", margin) * own ** as_float("exponent", exponent), -1.0)
    order = np.ascontiguousarray(np.argsort(-values, axis=0, kind="stable"))
    return problem.allocate(_admit(snrs, problem.cells, order, limits))


@kernel
def _admit(snrs: Floats, cells: Ints, order: Ints, limits: Floats) -> Ints:
    users = np.full(snrs.shape[1:], -1)
    for n in range(snrs.shape[2]):
        for k in order[:, n]:
            fits = users[cells[k], n] < 0 and limits[k, n] >= 0
            for c, j in enumerate(users[:, n]):
                fits = fits and (j < 0 or max(snrs[k, c, n], snrs[j, cells[k], n]) <= limits[k, n])
            if fits:
                users[cells[k], n] = k
    return users
