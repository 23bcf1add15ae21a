"""What a task defines for the frame loop: how frames are drawn, observed and scored, always for a whole batch."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Bools, Floats, Ints, Keys
from ofdma_gym.allocators.dealing import priorities_of_counts
from ofdma_gym.channels.sources import Channel, make_channel
from ofdma_gym.envs import fairness
from ofdma_gym.envs.actions import Layout, UserChoices
from ofdma_gym.envs.config import Config, FairnessConfig
from ofdma_gym.envs.frames import Frames, Outcome
from ofdma_gym.envs.observations import Observation, from_log_scale, log_box, positive_box, to_log_scale
from ofdma_gym.problems import Problem

ConfigT = TypeVar("ConfigT", bound=Config)
FairnessConfigT = TypeVar("FairnessConfigT", bound=FairnessConfig)


class Task(ABC, Generic[ConfigT]):
    """Only `start`, `draw` and `settle` touch the episodes' state.

    Every other method is a pure function of the configuration and its arguments. So a policy can use a task that
    was never started and can know nothing hidden, and training can try many actions on one frame.
    """

    name: ClassVar[str]
    config_class: ClassVar[type[Config]]
    problem_class: ClassVar[type[Problem]]

    def __init__(self, config: ConfigT) -> None:
        self.config = config
        self.n_users, self.n_subcarriers = config.n_users, config.n_subcarriers
        self.channel = self.make_channel()
        self.gain_unit = self.channel.typical_gain  # the gain that is observed as 0
        self.share = self.n_subcarriers / self.n_users  # rates and demands are observed per subcarrier of this share

    # Episodes

    def make_channel(self) -> Channel:
        return make_channel(self.config)

    def start(self, keys: Keys) -> None:
        """Begin one episode for each key. All randomness comes from `channels.streams` and these keys."""
        self.keys = keys
        self.channel.start(keys)

    @abstractmethod
    def draw(self, index: int, average_rates: Floats | None) -> Frames:
        """Frame ``index`` of each episode, asked for in order. At frame 0 there are no average rates: choose them."""

    def settle(self, frames: Frames, outcome: Outcome) -> Floats:
        """Make ``outcome`` final, and return the next average rates."""
        return frames.average_rates + (outcome.rates - frames.average_rates) / self.config.average_window_frames

    # Observations

    @property
    def gains_shape(self) -> tuple[int, ...]:
        return (self.n_users, self.n_subcarriers)

    def observation_boxes(self) -> dict[str, spaces.Box]:
        per_user = {key: positive_box(self.n_users) for key in ("average_rates", "demands", "weights")}
        return {"channel": log_box(*self.gains_shape), **per_user}

    def observe(self, frames: Frames) -> Observation:
        """New float32 arrays with all that the transmitter knows, and nothing else."""
        return {
            "average_rates": np.log1p((frames.average_rates / self.share).astype(np.float32)),
            "channel": to_log_scale(frames.gains, self.gain_unit),
            "demands": (frames.demands / self.share).astype(np.float32),
            "weights": frames.weights.astype(np.float32),
        }

    def read(self, observation: Observation) -> Frames:
        """The frames behind a batch of observations, to single precision: enough for `problem` and `steer`."""
        return Frames(
            from_log_scale(observation["channel"], self.gain_unit),
            observation["demands"].astype(np.float64) * self.share,
            observation["weights"].astype(np.float64),
            np.expm1(observation["average_rates"].astype(np.float64)) * self.share,
        )

    @abstractmethod
    def problem(self, frames: Frames, row: int) -> Problem:
        """One of the frames, as the transmitter knows it."""

    # Actions

    def assignment_layout(self) -> Layout:
        return UserChoices(self.n_users, self.n_subcarriers)

    @abstractmethod
    def full_layout(self) -> Layout: ...

    @abstractmethod
    def steer(self, frames: Frames, priorities: Floats) -> Ints:
        """The assignment that ``priorities`` [B, K] lead to, using only what the transmitter knows."""

    def priorities(self, frames: Frames, users: Ints) -> Floats:
        """Priorities [B, K] that `steer` towards the assignment ``users``, as nearly as they can."""
        held = users.reshape(len(users), -1, 1) == np.arange(self.n_users)
        return priorities_of_counts(held.sum(axis=1))

    @abstractmethod
    def play(self, frames: Frames, users: Ints, setting: Any = None) -> Outcome:
        """Score an assignment with its best power and bits, or with the ``setting`` of a "full" action."""

    def useful_choices(self, frames: Frames) -> Bools:
        """[B, heads, choices] of the assignment action: False where the choice cannot carry anything of value."""
        return (frames.gains > 0).transpose(0, 2, 1)

    def blank_info(self, size: int) -> dict[str, Array]:
        """Zeros for each entry of `Outcome.extra`, for the info of `reset`."""
        return {}

    def picture(self, frames: Frames, outcome: Outcome | None, row: int, title: str) -> Array:
        """An RGB image of one frame; there is no outcome before the first step."""
        from ofdma_gym.envs.viewer import draw_frame

        return draw_frame(frames, outcome, row, title)

    # The three action modes, from the parts above

    @cached_property
    def layout(self) -> Layout:
        return self.full_layout() if self.config.action_mode == "full" else self.assignment_layout()

    @cached_property
    def action_space(self) -> spaces.Space:
        if self.config.action_mode == "priority":
            return spaces.Box(-1.0, 1.0, (self.n_users,), np.float32)
        return self.layout.space

    @cached_property
    def observation_space(self) -> spaces.Dict:
        return spaces.Dict(dict(sorted(self.observation_boxes().items())))

    def act(self, frames: Frames, actions: Array) -> Outcome:
        """Play checked actions of the configured mode."""
        if self.config.action_mode == "priority":
            return self.play(frames, self.steer(frames, actions))
        return self.play(frames, *self.layout.decode(actions))

    def express(self, frames: Frames, users: Ints, power: Floats, bits: Array) -> Array:
        """The actions of the configured mode that come closest to a batch of allocations."""
        if self.config.action_mode == "priority":
            return self.priorities(frames, users).astype(np.float32)
        return self.layout.encode(users, power, bits)

    def action_masks(self, frames: Frames) -> Bools:
        """[B, sum of nvec], as MaskablePPO reads them. A head with no useful choice allows all."""
        if not isinstance(self.action_space, spaces.MultiDiscrete):
            raise ValueError(f"action_masks needs discrete actions, but action_mode is {self.config.action_mode!r}")
        useful = self.useful_choices(frames)
        users = (useful | ~useful.any(axis=2, keepdims=True)).reshape(len(frames), -1)
        return np.pad(users, ((0, 0), (0, self.action_space.nvec.sum() - users.shape[1])), constant_values=True)


class WeightedTask(Task[FairnessConfigT]):
    """A task that spends ``power_budget`` on a sum of rates, weighted for fairness."""

    def __init__(self, config: FairnessConfigT, power_budget: float | None) -> None:
        super().__init__(config)
        self.power_budget = float(self.n_subcarriers) if power_budget is None else power_budget
        self.gain_unit = self.n_subcarriers / self.power_budget  # the observation is the SNR at equal power
        self._factors = np.resize(np.array(config.user_weights, dtype=np.float64), self.n_users)

    def weighted_frames(self, gains: Floats, demands: Floats, average_rates: Floats | None) -> Frames:
        """Frames with their weights. Average rates begin at what an equal share of the band would carry."""
        capacity = fairness.capacities(gains, 1 / self.gain_unit)
        if average_rates is None:
            average_rates = capacity * self.share
        weights = fairness.fair_weights(average_rates, capacity, self.config.fairness, self._factors)
        return Frames(gains, demands, weights, average_rates)

    def act(self, frames: Frames, actions: Array) -> Outcome:
        outcome = super().act(frames, actions)
        if self.config.reward == "utility":
            outcome.reward = self.utility_reward(frames, outcome)
        return outcome

    def utility_reward(self, frames: Frames, outcome: Outcome) -> Floats:
        """The gain in the users' mean utility of their average rates, times the window and share**(alpha - 1)."""
        alpha, window = self.config.fairness, self.config.average_window_frames
        after = Task.settle(self, frames, outcome)
        gain = fairness.utility(after, alpha) - fairness.utility(frames.average_rates, alpha)
        return (gain * self._factors).mean(axis=1) * window * self.share ** (alpha - 1)
