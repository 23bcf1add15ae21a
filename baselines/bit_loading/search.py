"""Branch and price for `MinPower`.

`relaxation` guesses a price for each subcarrier. Column generation then improves the prices: `pricing` turns prices
into a bound and an offer from each user, and `master` turns offers into prices. That bound usually meets the optimum.
Where it does not, the search branches on who may use a subcarrier. If it stalls, HiGHS gets what is not ruled out.
"""

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.baselines.bit_loading.assigning import round_shares
from ofdma_gym.baselines.bit_loading.ip import improve
from ofdma_gym.baselines.bit_loading.master import Master
from ofdma_gym.baselines.bit_loading.pricing import lagrangian_bound, rule_out
from ofdma_gym.baselines.bit_loading.relaxation import relax
from ofdma_gym.baselines.types import PROOF_GAP, Context, Proposal
from ofdma_gym.problems import Allocation, MinPower

MOST_ROUNDS = 5000  # of column generation in one search, before HiGHS takes over
MOST_ROWS = 1400  # of the master LP, whose inverse is dense
MOST_CELLS = 2**24  # of one user's dynamic programme
_BOX = 0.01  # half the first box's width, relative to the prices
_PATIENCE = 8  # rounds between attempts to round the master's solution and to rule out levels
_CONVERGED = 1e-10


class Search:
    """One search from the feasible allocation ``known``.

    With a ``budget`` it only decides whether some allocation fits it: it ends at the first that does, or with a
    bound above the budget.
    """

    def __init__(self, problem: MinPower, context: Context, known: Allocation, budget: float | None = None) -> None:
        self._problem, self._context, self._budget = problem, context, budget
        self._best, self._power = known, float(known.power.sum())
        self._sizes, self._steps = problem.table.sizes, problem.table.steps_for(problem.demands)
        self._taken, self._offered = np.empty(problem.gains.shape, bool), np.empty(problem.n_users)
        self._master: Master | None = None
        self._rounds = 0

    @property
    def _cutoff(self) -> float:
        """Allocations that cost this much or more are of no interest."""
        if self._budget is None:
            return self._power * (1 - PROOF_GAP / 10)
        return self._budget * (1 + 1e-12) if self._power > self._budget else 0.0

    def run(self) -> Proposal:
        if self._cutoff == 0 or self._context.expired:
            return Proposal(self._best, 0.0)
        root = self._problem.table.costs(self._problem.gains)
        root[(root > self._cutoff) | (self._steps == 0)[:, None, None]] = np.inf
        prices, first_shares, _ = relax(root, self._sizes, self._steps, self._cutoff, self._context)
        self._consider(first_shares)

        nodes = [(0.0, root, prices)]
        can_price = not self._problem.table.whole or root.shape[1] * int(self._steps.max()) <= MOST_CELLS
        while can_price and nodes and not self._context.expired:
            bound, costs, prices = nodes.pop()
            if bound >= self._cutoff:
                continue
            bound, prices, shares = self._raise_bound(bound, costs, prices)
            if bound >= self._cutoff:
                continue
            children = [] if shares is None else _branch(costs, prices, shares)
            nodes += [(bound, child, prices) for child in children or [costs]]
            if not children:
                break
        lowest = min([self._cutoff, *(node[0] for node in nodes)])
        if lowest >= self._cutoff or self._context.expired:
            return Proposal(self._best, lowest)
        finished = improve(self._problem, self._context, root, self._best, self._cutoff)
        return Proposal(finished.allocation, max(lowest, finished.bound or 0.0))

    def _consider(self, shares: Floats) -> None:
        allocation = round_shares(self._problem, shares)
        if allocation.power.sum() < self._power and self._problem.score(allocation).feasible:
            self._best, self._power = allocation, float(allocation.power.sum())

    def _price(self, costs: Floats, prices: Floats) -> float:
        return lagrangian_bound(costs, prices, self._sizes, self._steps, self._taken, self._offered)

    def _raise_bound(self, known: float, costs: Floats, centre: Floats) -> tuple[float, Floats, Floats | None]:
        """Column generation at one node: its bound, its best prices, and the LP's shares if it was solved."""
        bound = self._price(costs, centre)
        if bound >= self._cutoff:
            return bound, centre, None
        rule_out(costs, centre, self._sizes, self._steps, self._cutoff - bound)
        if sum(costs.shape[:2]) > MOST_ROWS:
            return max(bound, known), centre, None
        master = self._master = self._master or Master(self._taken, self._offered)
        width = _BOX * (centre + self._cutoff / len(centre) / 10)
        master.restrict(costs.min(axis=2) < np.inf, 2 * (self._cutoff + centre.sum()))
        master.set_box(np.maximum(centre - width, 0.0), centre + width)

        while self._rounds < MOST_ROUNDS and not self._context.expired:
            self._rounds += 1
            tolerance = _CONVERGED * self._cutoff
            value, prices = master.solve(self._taken, self._offered, tolerance / len(costs))
            reached = self._price(costs, prices)
            moved = reached > bound
            if moved:
                bound, centre = reached, prices
            solved = reached >= value - 2 * tolerance
            if bound < self._cutoff and (solved or self._rounds % _PATIENCE == 0):
                shares = master.shares()
                self._consider(shares)
                if solved and not master.is_boxed_in():
                    return max(bound, known), centre, shares
                rule_out(costs, centre, self._sizes, self._steps, self._cutoff - bound)
            if bound >= self._cutoff:
                break
            if solved:
                width = 4 * width
            if moved or solved:
                master.set_box(np.maximum(centre - width, 0.0), centre + width)
        return max(bound, known), centre, None


def _branch(costs: Floats, prices: Floats, shares: Floats) -> list[Floats]:
    """Two copies of ``costs``: a contested subcarrier is closed to its largest sharer, or to everyone else."""
    shares = np.where(np.isfinite(costs).any(axis=2), shares, 0.0)
    contested = shares.sum(axis=0) - shares.max(axis=0)
    if contested.max() < 1e-4:
        return []
    n = np.argmax(np.where(contested < 1e-4, -1.0, contested * prices))
    sharer = np.arange(len(costs)) == shares[:, n].argmax()
    without, alone = costs.copy(), costs.copy()
    without[sharer, n] = alone[~sharer, n] = np.inf
    return [without, alone]
