"""The policy for Traffic: a user's priority is linear in features of its queue and link, with weights for its class."""

from collections.abc import Sequence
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


def queue_features(observation: Observation) -> Array:
    """[B, K, features]. Saved agents depend on their order and form. A need is about the shares that a queue takes."""
    mean, best, usual = np.moveaxis(observation["link_rates"], 2, 0) + np.float32(0.02)
    lateness, urgency = observation["head_delay"], observation["head_urgency"]
    queued, cost = np.expm1(observation["queue_bits"]), 1 / (2 * (best + usual) + 0.1)
    need, strength, luck = queued * cost, np.log(usual), np.log(mean / usual)
    burden = np.minimum(need / 12, 3)
    congestion = np.log(need.mean(axis=1, keepdims=True) + 0.5)
    log_need, dearness, head_need = np.log(need + 0.2), np.log(cost), (1 - observation["head_sent"]) * cost

    # A pace is the shares a frame that it takes to meet the deadlines within a horizon.
    paces = np.expm1(np.moveaxis(observation["deadlines"], 2, 0).copy()) * cost
    paces /= HORIZONS[:, None, None].astype(np.float32)
    pace, cell_paces = paces.max(axis=0), paces.mean(axis=2, keepdims=True)
    strain, haste = np.log(pace + 0.1), np.log(urgency + 0.01)
    cell_strain, cell_rush = np.log(cell_paces.max(axis=0) + 0.2), np.log(cell_paces[2] + 0.2)
    columns = [
        1,
        *(strength, strength**2, luck, luck**2, np.log(best / usual), observation["margin"]),
        *(lateness, lateness**2, urgency > 0.9, urgency > 0.4, observation["head_sent"], observation["since_arrival"]),
        *(log_need, burden, np.minimum(paces[1] / 3, 1), np.minimum(paces[4] / 4, 1)),
        *(np.minimum(queued / (2 * best), 1), np.maximum(observation["queue_packets"] - 0.5, 0)),
        *(*np.moveaxis(observation["recent_losses"], 2, 0), np.log(observation["average_rates"] + 0.05)),
        *(congestion, congestion * strength, congestion * lateness),
        *(strength * lateness, strength * burden, luck * lateness),
        *(strain, np.minimum(pace / 12, 1), pace > 6, haste),
        *(np.log(head_need + 0.05), np.minimum(head_need * urgency, 2)),
        *(cell_strain * term for term in (1, dearness, strain, haste)),
        *(cell_rush * term for term in (dearness, haste)),
        *(dearness * term for term in (1, haste, luck, strain, log_need)),
        *(log_need * term for term in (luck, log_need, haste)),
    ]
    features = np.empty((_N_FEATURES, *need.shape), np.float32)
    for row, values in zip(features, columns, strict=True):
        row[...] = values
    return features.transpose(1, 2, 0)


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
        features, classes, waiting = (
            torch.as_tensor(array, device=self.device)
            for array in (queue_features(observation), observation["traffic_class"], observation["queue_bits"] > 0)
        )
        return centred((features @ coefficients * classes).sum(dim=2), waiting).clamp(-1, 1)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        arrays = {key: value.float().cpu().numpy() for key, value in observation.items()}
        return self.priorities(arrays, self.coefficients(self.weights[None]))
