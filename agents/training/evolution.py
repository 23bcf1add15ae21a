"""An evolution strategy for Traffic, which judges whole episodes and so needs no discount and no critic.

A scheduler's choice pays off some tens of frames later, and the tuned rules leave little to gain. A discount that
is short enough to quieten a policy gradient then moves the optimum by more than that gain, and so does noise on the
actions. Here the weights are moved in mirrored pairs, each pair on the same channels and arrivals.

Under the task's own reward, an episode is worth its return, less one more packet for each that it lost.
The return alone also pays for having short queues when the episode happens to end, which is of no use to a scheduler
that goes on. Under a reward of the user's, it is worth its return.
"""

from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from ofdma_gym.agents.networks.queues import QueuePolicy
from ofdma_gym.agents.vec_env import VALIDATION_SEEDS

_MOST_DEVIATIONS = 3  # for one pair's difference: a rare overloaded episode should not decide a step


class Evolution(BaseAlgorithm):
    """For `QueuePolicy` on a VecEnv whose ``batch`` has an even size. Steps are in units of ``deviation``."""

    policy: QueuePolicy

    def __init__(
        self, env: Any, learning_rate: Any, deviation: float, loss_cost: float, seed: int | None, device: str
    ) -> None:
        super().__init__(QueuePolicy, env, learning_rate, seed=seed, device=device, support_multi_env=True)
        self._batch, self._deviation, self._rng = env.batch, deviation, np.random.default_rng(seed)
        self._loss_cost = loss_cost  # the packets that a lost one costs, beyond the reward
        self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        self.policy = QueuePolicy(self.observation_space, self.action_space).to(self.device)
        self._reset()
        idle = np.zeros(self._batch.action_space.shape)
        played = (self._batch.step(idle)[0] for _ in range(min(self._batch.config.n_frames, 200)))
        self.policy.whiten([observation for frame, observation in enumerate(played) if frame % 7 == 0])

    def _reset(self) -> Any:
        seeds = self._rng.integers(2 * VALIDATION_SEEDS, 2**64, self.n_envs // 2, dtype=np.uint64)
        return self._batch.reset(seed=seeds.repeat(2).tolist())[0]

    @torch.no_grad()
    def learn(self, total_timesteps: int, callback: Any = None, *_: Any, **__: Any) -> Self:
        weights = self.policy.weights
        while self.num_timesteps < total_timesteps:
            callback.on_rollout_start()
            noise = torch.randn(self.n_envs // 2, *weights.shape, device=self.device)
            tried = weights + self._deviation * torch.stack([noise, -noise], dim=1).flatten(0, 1)
            coefficients, observation = self.policy.coefficients(tried), self._reset()
            returns, lost = np.zeros((2, self.n_envs))
            ended = np.zeros(self.n_envs, bool)
            while not ended.all():
                actions = self.policy.priorities(observation, coefficients).cpu().numpy()
                observation, rewards, _terminated, ended, info = self._batch.step(actions)
                returns += rewards
                lost += self._loss_cost * info.get("cost", 0)
                self.num_timesteps += self.n_envs
                if not callback.on_step():
                    return self
            worths = returns - lost / self._batch.config.n_subcarriers
            gains = torch.as_tensor(worths[::2] - worths[1::2]).to(noise)
            gains = (gains / (gains.abs().mean() + 1e-9)).clamp(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            direction = torch.tensordot(gains, noise, 1) / (gains.norm() + 1e-9)
            weights.add_(self.lr_schedule(0) * self._deviation * direction)
            self.logger.record("rollout/ep_rew_mean", returns.mean())
        return self
