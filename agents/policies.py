"""The shared network as Stable-Baselines3 policy classes. Each takes ``width``, ``link_width`` and ``rounds``."""

from dataclasses import replace
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.distributions import SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN, Actor, SACPolicy
from torch import Tensor, nn

from ofdma_gym.agents.networks.auction import Encoder, PerUser
from ofdma_gym.agents.networks.distributions import Gaussians, Heads
from ofdma_gym.agents.networks.features import Inputs, read_inputs
from ofdma_gym.agents.networks.heads import Value, action_head


class _ReadInputs(BaseFeaturesExtractor):
    def __init__(self, observation_space: spaces.Space) -> None:
        super().__init__(observation_space, features_dim=1)

    def forward(self, observation: dict[str, Tensor]) -> Inputs:
        return read_inputs(observation)


class _Sized(BasePolicy):
    """Takes the network's sizes from the keyword arguments, and gives them back when the policy is saved."""

    def __init__(self, *args: Any, width: int = 48, link_width: int = 8, rounds: int = 2, **kwargs: Any) -> None:
        if width < 2 or width % 2 or link_width < 1 or rounds < 1:
            raise ValueError(f"width must be even, and all sizes positive, got {width=}, {link_width=}, {rounds=}")
        if kwargs.get("use_sde"):
            raise ValueError("use_sde must be False with the shared network")
        self.sizes = {"width": width, "link_width": link_width, "rounds": rounds}
        kwargs["features_extractor_class"] = _ReadInputs
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.sizes


class _Towers(nn.Module):
    """Stands where SB3 has its MLPs."""

    def __init__(self, space: spaces.Space, width: int, link_width: int, rounds: int) -> None:
        super().__init__()
        self.forward_actor = Encoder(space, width, link_width, rounds)
        self.forward_critic = Value(space, width)

    def forward(self, inputs: Inputs) -> tuple[Any, Tensor]:
        return self.forward_actor(inputs), self.forward_critic(inputs)


class _OnPolicy(_Sized):
    observation_space: spaces.Dict
    log_std_init: float
    action_dist: Any

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor: Any = _Towers(self.observation_space, **self.sizes)
        self.action_net = action_head(
            self.observation_space, self.action_space, self.sizes["width"], self.sizes["link_width"]
        )
        self.value_net: Any = nn.Identity()
        if isinstance(self.action_space, spaces.MultiDiscrete):
            self.action_dist = Heads(self.action_space.nvec.tolist())
        else:
            self.action_dist = Gaussians(spaces.flatdim(self.action_space))
            self.log_std = nn.Parameter(torch.full((1,), self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Any) -> Any:
        spread = () if isinstance(self.action_dist, Heads) else (self.log_std,)
        return self.action_dist.proba_distribution(self.action_net(latent_pi), *spread)


class SharedPolicy(_OnPolicy, ActorCriticPolicy):
    """For PPO and A2C, in every action mode: ``PPO(SharedPolicy, env)``."""

    def __init__(self, *args: Any, log_std_init: float = -2.0, **kwargs: Any) -> None:
        super().__init__(*args, log_std_init=log_std_init, **kwargs)


class SharedMaskablePolicy(_OnPolicy, MaskableActorCriticPolicy):
    """For MaskablePPO, with discrete actions."""


class _SharedActor(Actor):
    action_dist: Any

    def __init__(self, observations: spaces.Space, actions: spaces.Box, sizes: dict[str, int]) -> None:
        BasePolicy.__init__(self, observations, actions, squash_output=True)
        self.use_sde = False
        self.action_dist = SquashedDiagGaussianDistribution(actions.shape[0])
        self.encoder = Encoder(observations, **sizes)
        self.head = PerUser(sizes["width"], 2)

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.head(self.encoder(read_inputs({k: v.float() for k, v in obs.items()}))).unbind(dim=2)
        return mean, (log_std - 1).clamp(LOG_STD_MIN, LOG_STD_MAX), {}


class _SharedCritic(BaseModel):
    """Reads each user's priority as one more of its features."""

    def __init__(self, observations: spaces.Space, actions: spaces.Box, sizes: dict[str, int], n_critics: int) -> None:
        super().__init__(observations, actions)
        self.values = nn.ModuleList(Value(observations, sizes["width"], extra_inputs=2) for _ in range(n_critics))

    def forward(self, obs: dict[str, Tensor], actions: Tensor) -> tuple[Tensor, ...]:
        inputs = read_inputs(obs)
        chosen = torch.stack([actions, 3 * (actions - actions.mean(dim=1, keepdim=True))], dim=2)
        if inputs.cells is not None:
            chosen = chosen[:, inputs.cells.seated]
        inputs = replace(inputs, users=torch.cat([inputs.users, chosen], dim=2))
        return tuple(value(inputs) for value in self.values)


class SharedSACPolicy(_Sized, SACPolicy):
    """For SAC, under ``action_mode="priority"``."""

    observation_space: spaces.Dict
    action_space: spaces.Box
    critic_kwargs: dict[str, Any]

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Actor:
        if self.action_space.shape != (self.observation_space["channel"].shape or ())[:1]:
            raise ValueError(f"SharedSACPolicy needs action_mode='priority', got the actions {self.action_space!r:.60}")
        return _SharedActor(self.observation_space, self.action_space, self.sizes)

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        return _SharedCritic(self.observation_space, self.action_space, self.sizes, self.critic_kwargs["n_critics"])
