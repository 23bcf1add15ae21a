"""A saved agent: a folder with its card, its weights, and a copy of any code of the user's. No torch is loaded here."""

from ofdma_gym.agents.storage.card import CARD, WEIGHTS, Card, agent_files, read_card, write_agent
from ofdma_gym.agents.storage.code import saved_wrappers

__all__ = ["CARD", "WEIGHTS", "ActionMismatch", "Card", "agent_files", "read_card", "saved_wrappers", "write_agent"]


class ActionMismatch(ValueError):
    """A policy fits an environment's observation but not its action space, so another action mode may serve."""
