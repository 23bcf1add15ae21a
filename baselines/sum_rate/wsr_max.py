"""WSRmax, the dual method of Seong et al., as Weeraddana et al. run it in their section 6."""

from typing import NamedTuple

from ofdma_gym._arrays import Ints, as_float, as_ints
from ofdma_gym.allocators.shannon import LOG2_E
from ofdma_gym.baselines.sum_rate.subproblems import highest_bidders, weighted_sum_rate
from ofdma_gym.baselines.types import Context, Proposal
from ofdma_gym.problems import SumRate


class _Response(NamedTuple):
    """What the subcarriers choose at one price of power."""

    users: Ints
    overspends: bool
    weighted_rate: float
    dual_value: float


def wsr_max(problem: SumRate, context: Context, *, tolerance: float = 1e-9, max_iterations: int = 2000) -> Proposal:
    """Bisect on the price of power until its interval is narrower than ``tolerance``, relative to the price.

    The powers at a price miss the budget, so the assignments at both ends of the last interval are water-filled
    again, and the better is returned. The history is the paper's estimate: the weighted sum-rate of the powers at
    each bisection's price, before that repair. It exceeds the optimum where they overspend.
    """
    tolerance = as_float("tolerance", tolerance)
    max_iterations = int(as_ints("max_iterations", max_iterations, (), positive=True))
    if problem.power_budget == 0 or not (problem.weights @ problem.gains).any():
        return Proposal(problem.allocate(problem.gains.argmax(axis=0)), bound=0.0)

    low, high = _grid_interval(problem)
    ends = {False: _respond(problem, high)} | ({True: _respond(problem, low)} if low else {})
    history: list[float] = []
    while len(history) < max_iterations and high - low > tolerance * high and not context.expired:
        price = (low + high) / 2
        if not low < price < high:
            break
        response = _respond(problem, price)
        low, high = (price, high) if response.overspends else (low, price)
        ends[response.overspends] = response
        history.append(response.weighted_rate)

    repaired = [problem.allocate(end.users) for end in ends.values()]
    best = max(repaired, key=lambda allocation: problem.score(allocation).objective)
    return Proposal(best, bound=min(end.dual_value for end in ends.values()), history=history)


def _grid_interval(problem: SumRate) -> tuple[float, float]:
    """The neighbouring whole prices between which the subgradient changes its sign.

    The paper walks the grid in steps of 1, which never ends at prices like 1e12. Spending falls as the price
    rises, so doubling and then halving the step finds the same cell.
    """
    low, high = 0, 1
    while _respond(problem, high).overspends:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _respond(problem, middle).overspends else (low, middle)
    return float(low), float(high)


def _respond(problem: SumRate, price: float) -> _Response:
    users, power, surplus = highest_bidders(problem.gains, problem.weights, LOG2_E / price)
    return _Response(
        users,
        overspends=bool(power.sum() > problem.power_budget),
        weighted_rate=weighted_sum_rate(problem.gains, problem.weights, users, power),
        dual_value=surplus * LOG2_E + price * problem.power_budget,
    )
