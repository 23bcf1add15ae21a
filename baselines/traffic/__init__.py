"""The schedulers of the Traffic task. `ofdma_gym.baselines.make_policy` turns each into a policy."""

from functools import partial

from ofdma_gym.baselines import registry
from ofdma_gym.baselines.traffic.schedulers import RULES, make_scheduler

__all__ = ["SCHEDULERS"]

SCHEDULERS = {name: partial(make_scheduler, name) for name in RULES}

registry.SCHEDULERS["Traffic"] = {name: registry.Scheduler(factory) for name, factory in SCHEDULERS.items()}
registry.BOUNDS["Traffic"] = {"bound": registry.EpisodeBound("traffic.bound:clairvoyant_bound", of="return")}
