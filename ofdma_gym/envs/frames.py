"""A batch of frames, and what came of playing them. The first axis of every array is the batch, B."""

from dataclasses import dataclass, field

import numpy as np

from ofdma_gym._arrays import Array, Bools, Floats, Ints


@dataclass(slots=True)
class Frames:
    """The state that one decision is made on."""

    gains: Floats  # [B, K, N], as the transmitter knows them; [B, K, C, N] with several cells
    demands: Floats  # [B, K]
    weights: Floats  # [B, K]
    average_rates: Floats  # [B, K]
    extra: dict[str, Array] = field(default_factory=dict)  # a task's own; hidden unless the task observes it

    def __len__(self) -> int:
        return len(self.gains)

    def take(self, rows: Ints | slice) -> "Frames":
        """The frames at ``rows``, which may repeat."""
        extra = {name: array[rows] for name, array in self.extra.items()}
        return Frames(self.gains[rows], self.demands[rows], self.weights[rows], self.average_rates[rows], extra)


@dataclass(slots=True)
class Outcome:
    """The allocations that were sent, and their scores."""

    users: Ints  # [B, N], or [B, C, N], like power and bits
    power: Floats
    bits: Array
    objective: Floats  # [B], the problem's own score
    feasible: Bools  # [B]
    rates: Floats  # [B, K], in bits per symbol on the true channel
    shortfall: Floats  # [B, K], in the unit of the demands
    reward: Floats  # [B]
    extra: dict[str, Array] = field(default_factory=dict)  # more entries for info

    @property
    def feasible_rates(self) -> Floats:
        """The rates, with none in a frame that broke a constraint."""
        return self.rates * self.feasible[:, None]

    def info(self) -> dict[str, Array]:
        return {
            "objective": self.objective,
            "feasible": self.feasible,
            "power": np.add.reduce(self.power.reshape(len(self.power), -1), axis=1),
            "rates": self.rates,
            "shortfall": self.shortfall,
            **self.extra,
        }
