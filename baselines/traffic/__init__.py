"""The schedulers of the Traffic task. `ofdma_gym.baselines.make_policy` turns each into a policy."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ofdma_gym.baselines import registry
from ofdma_gym.envs.config import ActionMode

__all__ = ["SCHEDULERS"]

_NAMES = (
    "proportional_fair",
    "max_weight",
    "m_lwdf",
    "exp_pf",
    "earliest_deadline",
    "round_robin",
    "max_snr",
    "apd",
    "random",
)


def _make(name: str, task: Any, **options: Any) -> Any:
    return registry.find("traffic.schedulers:make_scheduler")(name, task, **options)


def _mode(options: Mapping[str, Any], forecast: bool = False) -> ActionMode:
    """A scheduler with a forecast sets its own levels."""
    return "full" if options.get("forecast", forecast) else "assignment"


SCHEDULERS = {name: partial(_make, name) for name in _NAMES}

registry.SCHEDULERS["Traffic"] = {
    **{name: registry.Scheduler(factory, _mode) for name, factory in SCHEDULERS.items()},
    "exp_pf_forecast": registry.Scheduler(partial(_make, "exp_pf", forecast=True), partial(_mode, forecast=True)),
}
registry.BOUNDS["Traffic"] = {"bound": registry.EpisodeBound("traffic.bound:clairvoyant_bound", of="return")}
