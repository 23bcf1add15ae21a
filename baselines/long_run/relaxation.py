"""A Lagrangian bound on the alpha-fair utility of an episode's mean rates, for a scheduler that knows every frame.

For any weights w >= 0 and the mean rates r of any schedule,

    sum_k c_k u(r_k)  <=  sum_k max_d (c_k u(d) - w_k d)  +  max_r w @ r,

and `pricing` bounds the last term. The search chooses each user's target rate d, which is the maximiser above for the
weight ``w = c u'(d)``. Newton's method moves the targets until the frames deliver them. Any targets give a valid bound.

The utility is flat below `RATE_FLOOR`, so the bound sees its concave envelope: a straight line from rate zero to a
knee. Where that matters, the search branches on a user: it is either given up, or valued without the floor.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ofdma_gym._arrays import Bools, Floats, as_float, as_floats, as_ints
from ofdma_gym.baselines.long_run.pricing import Episode, Response
from ofdma_gym.metrics.utility import RATE_FLOOR, utility

TOLERANCE = 5e-5
"""The search ends once time sharing is known to come this close to the bound, relatively, in terms of rate."""

_FIRST_HEAT, _LAST_HEAT = 0.02, 1e-9  # relative to the mean weighted rate of a subcarrier
_COOLING = 4.0
_LONGEST_STEP = 3.0  # in the logarithm of a weight or a target
_SHORTEST_STEP = 1e-9  # as a part of Newton's
_ROUNDING = 1e-12


def bound_on_utility(
    gains: ArrayLike, power_budget: float, alpha: float, factors: ArrayLike, max_iterations: int = 2000
) -> float:
    """A value that ``mean(factors * utility(r, alpha))`` cannot exceed, where r [K] are the users' mean rates.

    ``gains`` is [T, K, N]. In each of the T frames a subcarrier has one user and carries ``log2(1 + power * gain)``,
    and the powers sum to at most ``power_budget``. An iteration prices all frames once. The bound holds however few
    are allowed, and unless they run out it is within `TOLERANCE` of the optimum with time sharing.
    """
    gains = as_floats("gains", gains, ("frames", "users", "subcarriers"))
    gains *= as_float("power_budget", power_budget)
    factors = as_floats("factors", factors, (gains.shape[1],))
    iterations = int(as_ints("max_iterations", max_iterations, ()))
    search = _Search(Episode(gains), gains.shape[2], as_float("alpha", alpha), factors / len(factors), iterations)
    return search.run()


@dataclass(frozen=True, eq=False)
class _Node:
    """Users that are not ``served`` are given up. Those ``floored`` are served, and valued by the envelope."""

    served: Bools
    floored: Bools
    targets: Floats


class _Search:
    def __init__(self, episode: Episode, size: int, alpha: float, factors: Floats, iterations: int) -> None:
        self._episode, self._size, self._alpha, self._factors = episode, size, alpha, factors
        self._iterations_left = iterations
        self._knee = _knee(alpha)
        self._at_zero = float(utility(np.zeros(1), alpha)[0])
        self._best, self._tolerance = -math.inf, 0.0  # the utility that time sharing has reached, and the gap allowed

    def run(self) -> float:
        """Branch and bound, largest bound first."""
        most = self._episode.most_rates() * (1 + _ROUNDING)
        ceiling = float(self._factors @ utility(most, self._alpha))
        served = (self._factors > 0) & (utility(most, self._alpha) > self._at_zero)
        if not served.any():
            return _rounded_up(ceiling)
        tiebreak = itertools.count()
        queue = [(-ceiling, next(tiebreak), _Node(served, served, self._first_targets(most, served)))]
        closed = -math.inf
        while queue and self._iterations_left > 0 and -queue[0][0] > self._best + self._tolerance:
            inherited, _, node = heapq.heappop(queue)
            bound, node, excess = self._relax(node, -inherited)
            if bound <= self._best + self._tolerance or excess.max() <= 0:
                closed = max(closed, bound)
                continue
            others = np.arange(len(excess)) != excess.argmax()
            for served in (node.served, node.served & others):
                child = _Node(served, node.floored & others, node.targets)
                heapq.heappush(queue, (-bound, next(tiebreak), child))
        return _rounded_up(max(closed, -queue[0][0] if queue else -math.inf))

    def _first_targets(self, most: Floats, served: Bools) -> Floats:
        """The best rates if users took turns, each at its rate ``most`` [K]."""
        targets = np.ones(len(most))
        if self._alpha > 0:
            claims = np.log(self._factors[served] * most[served]) / self._alpha - np.log(most[served])
            targets[served] = np.maximum(most[served] * special.softmax(claims), self._knee)
        return targets

    def _weights(self, node: _Node) -> Floats:
        return np.where(node.served, self._factors * node.targets**-self._alpha, 0.0)

    def _unfloored(self, rates: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(rates) if self._alpha == 1 else rates ** (1 - self._alpha) / (1 - self._alpha)

    def _users_part(self, node: _Node) -> float:
        """``sum_k max_d (c_k u(d) - w_k d)``, which the targets attain."""
        own = np.log(node.targets) - 1 if self._alpha == 1 else self._alpha * self._unfloored(node.targets)
        return float(self._factors @ np.where(node.served, own, self._at_zero))

    def _relaxed_utility(self, node: _Node, rates: Floats) -> Floats:
        """[K] terms of the concave objective that the node's bound belongs to."""
        line = self._at_zero + rates * self._knee**-self._alpha
        own = np.where(node.floored & (rates < self._knee), line, self._unfloored(rates))
        return self._factors * np.where(node.served, own, self._at_zero)

    def _price(self, node: _Node, heat: float) -> Response:
        self._iterations_left -= 1
        response = self._episode.respond(self._weights(node), heat)
        reached = float(self._factors @ utility(response.rates, self._alpha))
        if reached > self._best:
            per_log_rate = self._factors.sum() if self._alpha == 1 else (1 - self._alpha) * reached
            self._best, self._tolerance = reached, TOLERANCE * per_log_rate
        return response

    def _relax(self, node: _Node, bound: float) -> tuple[float, _Node, Floats]:
        """Lower the node's ``bound``. Also return its last targets, and by how much [K] the envelope flatters users."""
        excess = np.zeros(len(node.served))
        if not node.served.any():
            return self._users_part(node), node, excess
        relative_heat, heat = _FIRST_HEAT, 0.0
        while self._iterations_left > 0 and relative_heat > _LAST_HEAT:
            weights = self._weights(node)
            delivered = np.minimum(node.targets, self._episode.most_rates())
            wanted = relative_heat * float(weights @ delivered) / self._size
            if not wanted / 2 < heat < wanted * 2:
                heat, response = wanted, self._price(node, wanted)
            dual = self._users_part(node) + response.bound * (1 + _ROUNDING)
            bound = min(bound, dual)
            relaxed = self._relaxed_utility(node, response.rates)
            excess = np.where(node.floored, relaxed - self._factors * utility(response.rates, self._alpha), 0.0)
            if bound <= self._best + self._tolerance:
                break
            if bound - relaxed.sum() < (relaxed.sum() - self._best - self._tolerance) / 2 and excess.max() > 0:
                break  # only branching can close this node
            if bound - relaxed.sum() < self._tolerance / 4:
                break
            from_smoothing = response.bound - weights @ response.rates
            stepped = self._step(node, response, heat) if dual - relaxed.sum() > 2 * from_smoothing else None
            if stepped:
                node, response = stepped
            else:
                relative_heat /= _COOLING
        return bound, node, excess

    def _step(self, node: _Node, response: Response, heat: float) -> tuple[_Node, Response] | None:
        """A damped Newton step in the logarithms of the targets, or None if none lowers the smoothed bound."""
        lowest = np.where(node.floored, self._knee, 0.0)
        free = node.served & ((node.targets > lowest) | (response.rates > node.targets))
        if self._alpha == 0 or not free.any():
            return None
        weights, targets, rates = self._weights(node)[free], node.targets[free], response.rates[free]
        # The logarithmic mean of rate and target, in place of the target, makes the step exact for a fixed rate.
        between = targets * special.exprel(np.log(np.maximum(rates / targets, math.exp(-_LONGEST_STEP))))
        matrix = self._alpha * response.curvature[np.ix_(free, free)] + np.diag(weights * between)
        scale = 1 / np.sqrt(weights * between)
        move = np.zeros(len(free))
        move[free] = scale * np.linalg.solve(matrix * np.outer(scale, scale), scale * weights * (rates - targets))
        length = _LONGEST_STEP / max(np.abs(move).max() * max(self._alpha, 1.0), _LONGEST_STEP)
        before = self._users_part(node) + response.smoothed
        while self._iterations_left > 0 and length > _SHORTEST_STEP:
            moved = replace(node, targets=np.maximum(node.targets * np.exp(length * move), lowest))
            answer = self._price(moved, heat)
            if self._users_part(moved) + answer.smoothed < before:
                return moved, answer
            length /= 3
        return None


def _knee(alpha: float) -> float:
    """The rate at which the utility's tangent passes through its value at rate zero. At alpha = 0 there is no floor."""
    if alpha == 0:
        return 0.0
    return RATE_FLOOR * (math.e if alpha == 1 else max(alpha, 1e-300) ** (1 / (alpha - 1)))


def _rounded_up(value: float) -> float:
    return float(value + 1e-14 * abs(value))
