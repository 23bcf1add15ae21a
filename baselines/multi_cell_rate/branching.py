"""A depth-first search of one subcarrier for powers that exceed a target. It can be paused and taken up again."""

import numpy as np

from ofdma_gym._arrays import Bools, Floats
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.interference import log1p
from ofdma_gym.baselines.multi_cell_rate.boxes import HIGH, LOW, Candidates, contract, gather
from ofdma_gym.baselines.multi_cell_rate.links import Links
from ofdma_gym.baselines.multi_cell_rate.planes import LENGTH, POINT, RISE, SPREAD, Planes, power_along, relax

_PASSES, _WORTH_A_PASS = 3, 0.25  # a box is bounded again while that takes this share off some side
_SPLIT, _LONGEST = 0.58, 3.0  # where a side is split, and the length beyond which sides count alike
_DEPTH = 2048


class Search:
    """A stack of the boxes that may still hold a maximum above the target.

    Scaling all powers up raises every SINR, so some cell is at full power. The first boxes say which is the first.
    """

    def __init__(self, links: Links) -> None:
        n_cells, n_users = links.cross.shape
        self._given = links, Candidates.of(links), Planes.of(links)
        self._boxes: Floats = np.empty((n_cells + _DEPTH, 3, n_cells))
        self._open_users: Bools = np.empty((len(self._boxes), n_users), bool)
        self._bounds: Floats = np.empty(len(self._boxes))
        self.restart()

    def restart(self) -> None:
        links = self._given[0]
        values, alone = links.weights * np.log1p(links.own), np.zeros(len(links.cross))
        np.maximum.at(alone, links.cells, values)
        cells, firsts = np.arange(len(alone)), np.flatnonzero(alone)[:, None]
        self._size, self._given_up, self.nodes = len(firsts), 0.0, 0
        boxes = self._boxes[: self._size]
        boxes[:] = -np.inf
        boxes[:, LOW], boxes[:, HIGH] = cells == firsts, np.where(cells < firsts, np.nextafter(1, 0), 1) * (alone > 0)
        self._open_users[: self._size], self._bounds[: self._size] = values > 0, alone.sum()

    @property
    def finished(self) -> bool:
        return self._size == 0

    @property
    def bound(self) -> float:
        """The objective exceeds not both this and the highest target that was set."""
        return float(self._bounds[: self._size].max(initial=self._given_up))

    def run(self, target: float, best: float, nodes: int) -> Floats | None:
        """Go on for at most ``nodes`` boxes. Stops early, with them, at powers whose objective is above ``best``."""
        self._size, spent, given_up, found = _explore(
            *self._given, self._boxes, self._open_users, self._bounds, self._size, target, best, nodes
        )
        self._given_up, self.nodes = max(self._given_up, given_up), self.nodes + spent
        return self._given[2].sides[POINT].copy() if found else None


@kernel
def _explore(
    links: Links,
    left: Candidates,
    planes: Planes,
    boxes: Floats,
    open_users: Bools,
    bounds: Floats,
    size: int,
    target: float,
    best: float,
    nodes: int,
) -> tuple[int, int, float, bool]:
    """The new size of the stack, the boxes visited, the highest bound of any that cannot be split, and any find."""
    given_up, spent = 0.0, 0
    while size > 0 and spent < nodes:
        size, spent = size - 1, spent + 1
        box, users = boxes[size], open_users[size]
        for _ in range(_PASSES):
            gather(links, left, box, users)
            if not contract(links, left, box, users):
                bounds[size] = target
                break
            gather(links, left, box, users)
            bound, reached = relax(links, left, planes, box, users, target)
            bounds[size] = min(bounds[size], bound)
            if reached > best:
                return size + 1, spent, given_up, True
            steepest = 0.0
            for c in range(box.shape[1]):
                steepest = max(steepest, abs(planes.sides[RISE, c]))
            if bounds[size] <= target or bound - target > (1 - _WORTH_A_PASS) * steepest:
                break
        if bounds[size] > target:
            if size + 2 <= len(boxes) and _split(planes, box, boxes[size + 1]):
                for k in range(len(users)):
                    open_users[size + 1, k] = users[k]
                bounds[size + 1], size = bounds[size], size + 2
            else:
                given_up = max(given_up, bounds[size])
    return size, spent, given_up, False


@kernel
def _split(planes: Planes, box: Floats, other: Floats) -> bool:
    """Cut the side that loosens the bound most. ``other`` gets the more promising part."""
    sides, chosen, most, middle = planes.sides, -1, -1.0, 0.0
    for c in range(box.shape[1]):
        for row in range(len(box)):
            other[row, c] = box[row, c]
        sides[LENGTH, c] = log1p((box[HIGH, c] - box[LOW, c]) / (box[LOW, c] + planes.floors[c]))
        score = sides[SPREAD, c] * min(sides[LENGTH, c], _LONGEST)
        if score > most:
            power = power_along(planes, box, c, _SPLIT)
            if box[LOW, c] < power < box[HIGH, c]:
                chosen, most, middle = c, score, power
    if chosen >= 0:
        upper, lower = (other, box) if sides[RISE, chosen] > 0 else (box, other)
        upper[LOW, chosen] = lower[HIGH, chosen] = middle
    return chosen >= 0
