"""The proven optimum, by branch and bound over the C powers of each subcarrier."""

import math

import numpy as np

from ofdma_gym.baselines.multi_cell_rate.branching import Search
from ofdma_gym.baselines.multi_cell_rate.links import Links, links_of
from ofdma_gym.baselines.multi_cell_rate.local_search import STARTS, refine, search_powers
from ofdma_gym.baselines.types import PROOF_GAP, Context, Proposal
from ofdma_gym.problems import MultiCellRate

_TOLERANCE = 0.8 * PROOF_GAP
_FINEST_STEP = 1e-4
_TURN_WORK = 2**19  # boxes times users times cells: a few milliseconds
_HEAD_START = 8  # turns for the proof alone
_NARROWING = 0.8


def exact(problem: MultiCellRate, context: Context) -> Proposal:
    """Subcarriers take turns, so that each has a bound at the time limit."""
    proofs = [_Proof(links) for links in links_of(problem)]
    turn, unproven = 0, proofs
    while unproven and not context.expired:
        for proof in unproven:
            proof.prove()
            if turn >= _HEAD_START and context.seconds_left < math.inf and not proof.finished:
                proof.narrow()
            if context.expired:
                break
        turn, unproven = turn + 1, [proof for proof in unproven if not proof.finished]
    allocation = problem.schedule(problem.max_power * np.transpose([proof.power for proof in proofs]))
    return Proposal(allocation, sum(proof.bound for proof in proofs) / math.log(2))


class _Proof:
    """The best powers of one subcarrier so far, and two searches.

    The first must show that nothing beats them. Until it ends, its bound is that of a large box at the bottom of its
    stack. So the second shows that nothing beats a higher target, which is quicker, and then lowers that target.
    """

    def __init__(self, links: Links) -> None:
        self._links, self._nodes = links, max(_TURN_WORK // links.cross.size, 1)
        self.power = search_powers(links, STARTS)
        self._value = refine(links, self.power, _FINEST_STEP)
        self._first = Search(links)
        self._second: Search | None = None
        self._narrowed = self._target = self._first.bound

    @property
    def finished(self) -> bool:
        return self._first.finished

    @property
    def bound(self) -> float:
        return max(min(self._first.bound, self._narrowed), self._value * (1 + _TOLERANCE))

    def prove(self) -> None:
        self._run(self._first, 0.0)

    def narrow(self) -> None:
        self._second = second = self._second or Search(self._links)
        spent = 0.0
        while spent < self._nodes:
            before = second.nodes
            self._run(second, self._target)
            spent += max(second.nodes - before, self._nodes / 16)
            if second.finished:
                self._narrowed = min(self._narrowed, max(self._target, second.bound))
                self._target = self._value + _NARROWING * (self._narrowed - self._value)
                second.restart()

    def _run(self, search: Search, target: float) -> None:
        least = self._value * (1 + _TOLERANCE)
        power = search.run(max(target, least), self._value * (1 + _TOLERANCE / 8), self._nodes)
        if power is not None:
            self.power, self._value = power, refine(self._links, power, _FINEST_STEP)
