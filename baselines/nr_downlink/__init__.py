"""The schedulers and the bound of the NrDownlink task. `ofdma_gym.baselines.make_policy` makes each a policy."""

from functools import partial
from typing import Any

from ofdma_gym.baselines import registry

_NAMES = ("best_rule", "proportional_fair", "m_lwdf", "exp_pf", "round_robin", "max_snr", "random")


def _make(name: str, task: Any, **options: Any) -> Any:
    return registry.find("nr_downlink.schedulers:make_scheduler")(name, task, **options)


def _matters(name: str, config: Any) -> bool:
    """Without packets, the rules that weigh delays are proportional fair."""
    return name not in ("m_lwdf", "exp_pf") or set(config.traffic) != {"full_buffer"}


registry.SCHEDULERS["NrDownlink"] = {
    name: registry.Scheduler(
        partial(_make, name), lambda options: "full", matters=partial(_matters, name), also=("assignment",)
    )
    for name in _NAMES
}
registry.BOUNDS["NrDownlink"] = {"bound": registry.EpisodeBound("nr_downlink.bound:clairvoyant_bound", of="return")}
