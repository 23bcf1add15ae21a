"""A user's own Stable-Baselines3 model, live or in a ``.zip``, played as it was trained."""

from ofdma_gym.agents.sb3_models.models import adapt_model, load_sb3_model
from ofdma_gym.agents.sb3_models.normalisation import find_normalisation

__all__ = ["adapt_model", "find_normalisation", "load_sb3_model"]
