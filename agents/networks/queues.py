"""The policy for Traffic: a user's priority is linear in features of its queue and link, with weights for its class."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from ofdma_gym._arrays import Array
from ofdma_gym.agents.networks.heads import centred
from ofdma_gym.envs.observations import Observation
from ofdma_gym.envs.tasks.traffic.config import CLASSES, VOICE
from ofdma_gym.envs.tasks.traffic.task import HORIZONS, PRIORITY_RANGE

_N_FEATURES = 48
_VOICE_SCALE = 2.0  # a voice packet fills little of a subcarrier, so only large changes of its priority matter
_TORCH = SimpleNamespace(
    amax=torch.amax,
    asarray=torch.as_tensor,
    ascontiguousarray=torch.Tensor.contiguous,
    expm1=lambda values: values.exp() - 1,  # which ONNX lacks
    log=torch.log,
    maximum=torch.clamp_min,
    minimum=torch.clamp_max,
    moveaxis=torch.movedim,
)


def queue_features(observation: Observation) -> Array:
    """[B, K, features]. Saved agents depend on their order and form."""
    features = np.empty((_N_FEATURES, *observation["queue_bits"].shape), np.float32)
    for row, values in zip(features, _columns(observation, np), strict=True):
        row[...] = values
    return features.transpose(1, 2, 0)


def traced_queue_features(observation: dict[str, Tensor]) -> Tensor:
    """The same in torch, for an export. NumPy is faster on arrays this small."""
    zeros = torch.zeros_like(observation["queue_bits"])
    return torch.stack([zeros + column for column in _columns(observation, _TORCH)], dim=2)


def _columns(observation: Any, xp: Any) -> list[Any]:
    """``xp`` is NumPy or `_TORCH`. A user's need is about the number of shares of the band that its queue takes."""
    mean, best, usual = xp.moveaxis(observation["link_rates"], 2, 0) + 0.02
    lateness, urgency = observation["head_delay"], observation["head_urgency"]
    queued, cost = xp.expm1(observation["queue_bits"]), 1 / (2 * (best + usual) + 0.1)
    need, strength, luck = queued * cost, xp.log(usual), xp.log(mean / usual)
    burden = xp.minimum(need / 12, 3)
    congestion = xp.log(need.mean(axis=1, keepdims=True) + 0.5)
    log_need, dearness, head_need = xp.log(need + 0.2), xp.log(cost), (1 - observation["head_sent"]) * cost

    # A pace is the shares a frame that it takes to meet the deadlines within a horizon.
    paces = xp.expm1(xp.ascontiguousarray(xp.moveaxis(observation["deadlines"], 2, 0))) * cost
    paces = paces / xp.asarray(HORIZONS[:, None, None].astype(np.float32))
    pace, cell_paces = xp.amax(paces, 0), paces.mean(axis=2, keepdims=True)
    strain, haste = xp.log(pace + 0.1), xp.log(urgency + 0.01)
    cell_strain, cell_rush = xp.log(xp.amax(cell_paces, 0) + 0.2), xp.log(cell_paces[2] + 0.2)
    return [
        1,
        *(strength, strength**2, luck, luck**2, xp.log(best / usual), observation["margin"]),
        *(lateness, lateness**2, urgency > 0.9, urgency > 0.4, observation["head_sent"], observation["since_arrival"]),
        *(log_need, burden, xp.minimum(paces[1] / 3, 1), xp.minimum(paces[4] / 4, 1)),
        *(xp.minimum(queued / (2 * best), 1), xp.maximum(observation["queue_packets"] - 0.5, 0)),
        *(*xp.moveaxis(observation["recent_losses"], 2, 0), xp.log(observation["average_rates"] + 0.05)),
        *(congestion, congestion * strength, congestion * lateness),
        *(strength * lateness, strength * burden, luck * lateness),
        *(strain, xp.minimum(pace / 12, 1), pace > 6, haste),
        *(xp.log(head_need + 0.05), xp.minimum(head_need * urgency, 2)),
        *(cell_strain * term for term in (1, dearness, strain, haste)),
        *(cell_rush * term for term in (dearness, haste)),
        *(dearness * term for term in (1, haste, luck, strain, log_need)),
        *(log_need * term for term in (luck, log_need, haste)),
    ]


class QueuePolicy(BasePolicy):
    """``weights`` [classes, features] act on whitened features, so that a step of any of them matters about as much."""

    whitening: Tensor

    def __init__(self, observation_space: spaces.Space, action_space: spaces.Space, *_: Any) -> None:
        super().__init__(observation_space, action_space)
        self.weights = nn.Parameter(torch.zeros(len(CLASSES), _N_FEATURES))
        self.register_buffer("whitening", torch.eye(_N_FEATURES).repeat(len(CLASSES), 1, 1))

    def whiten(self, observations: Sequence[Observation]) -> None:
        """Fit the whitening of each class to its waiting users in ``observations``."""
        features = np.concatenate([queue_features(each) for each in observations])
        members = np.concatenate([each["traffic_class"] * each["queue_bits"][:, :, None] > 0 for each in observations])
        for index in range(len(CLASSES)):
            sample, matrix = features[members[:, :, index], 1:].astype(np.float64), np.eye(_N_FEATURES)
            if len(sample) > 1:
                spread = sample.std(axis=0) + 0.02
                variances, axes = np.linalg.eigh(np.cov((sample / spread).T))
                matrix[1:, 1:] = (axes / np.sqrt(variances + 0.03)) @ axes.T / spread[:, None]
                matrix[0, 1:] = -sample.mean(axis=0) @ matrix[1:, 1:]
            self.whitening[index] = torch.as_tensor(matrix * (_VOICE_SCALE if index == VOICE else 1) / PRIORITY_RANGE)

    def coefficients(self, weights: Tensor) -> Tensor:
        """[B, features, classes] on the plain features, for ``weights`` [B, classes, features]."""
        return torch.einsum("cfg,bcg->bfc", self.whitening, weights).contiguous()

    def priorities(self, observation: Observation, coefficients: Tensor) -> Tensor:
        tensors = {
            key: torch.as_tensor(observation[key], device=self.device) for key in ("traffic_class", "queue_bits")
        }
        return _priorities(torch.as_tensor(queue_features(observation), device=self.device), tensors, coefficients)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        coefficients = self.coefficients(self.weights[None])
        if torch.jit.is_tracing():
            return _priorities(traced_queue_features(observation), observation, coefficients)
        return self.priorities({key: value.float().cpu().numpy() for key, value in observation.items()}, coefficients)


def _priorities(features: Tensor, observation: dict[str, Tensor], coefficients: Tensor) -> Tensor:
    own_class = (features @ coefficients * observation["traffic_class"]).sum(dim=2)
    return centred(own_class, observation["queue_bits"] > 0).clamp(-1, 1)
