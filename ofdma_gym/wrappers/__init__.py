"""Gymnasium wrappers that change what an agent observes, or how it acts, in a single environment of any task."""

from ofdma_gym.wrappers.channel_history import ChannelHistory
from ofdma_gym.wrappers.per_subcarrier import PerSubcarrier
from ofdma_gym.wrappers.power_shares import PowerShares

__all__ = ["ChannelHistory", "PerSubcarrier", "PowerShares"]
