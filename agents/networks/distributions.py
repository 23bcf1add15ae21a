"""Action distributions that handle all heads in one tensor, and can draw and score several actions for a frame.

Several actions stand side by side in a row, [B, tries * size], and their log-probabilities come as [B * tries].
"""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution, MultiCategoricalDistribution
from torch import Tensor

NEVER = -1e6
"""The logit of a choice that does not exist or is masked."""


class Heads(MultiCategoricalDistribution):
    """SB3's MultiDiscrete distribution without its Python loop over the heads. Logits are [B, most choices, heads]."""

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self._logits = action_logits
        self._log_probs = action_logits.log_softmax(dim=1)
        return self

    def apply_masking(self, masks: Any) -> None:
        """``masks`` are [B, sum of the heads' choices], as MaskablePPO passes them."""
        device = self._logits.device
        exists = (
            torch.arange(self._logits.shape[1], device=device) < torch.tensor(self.action_dims, device=device)[:, None]
        )
        allowed = torch.zeros(len(self._logits), *exists.shape, dtype=torch.bool, device=device)
        allowed[:, exists] = torch.as_tensor(masks, device=device).bool().reshape(len(allowed), -1)
        self._log_probs = self._logits.masked_fill(~allowed.transpose(1, 2), NEVER).log_softmax(dim=1)

    def log_prob(self, actions: Tensor) -> Tensor:
        choices = actions.long().reshape(len(actions), -1, len(self.action_dims))
        return self._log_probs.gather(1, choices).sum(dim=2).flatten()

    def entropy(self) -> Tensor:
        return -(self._log_probs.exp() * self._log_probs).sum(dim=(1, 2))

    def sample(self, tries: int = 1) -> Tensor:
        cumulative = self._log_probs.detach().exp().cumsum(dim=1).transpose(1, 2).contiguous()
        draws = (1 - torch.rand(*cumulative.shape[:2], tries, device=cumulative.device)) * cumulative[:, :, -1:]
        return torch.searchsorted(cumulative, draws).transpose(1, 2).flatten(1)

    def mode(self) -> Tensor:
        return self._log_probs.argmax(dim=1)


class Gaussians(DiagGaussianDistribution):
    """Independent Gaussians. Tries come in mirrored pairs, which halves the noise of comparing them."""

    def log_prob(self, actions: Tensor) -> Tensor:
        tries = actions.reshape(len(actions), -1, self.action_dim).transpose(0, 1)
        return self.distribution.log_prob(tries).sum(dim=2).T.flatten()

    def sample(self, tries: int = 1) -> Tensor:
        mean, std = self.distribution.mean[:, None], self.distribution.stddev[:, None]
        noise = torch.randn(len(mean), (tries + 1) // 2, self.action_dim, device=mean.device)
        return (mean + std * torch.cat([noise, -noise], dim=1)[:, :tries]).flatten(1)
