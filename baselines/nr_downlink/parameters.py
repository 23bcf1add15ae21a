"""The schedulers' parameters: their ranges, their untuned values, and which of them each rule has for each traffic."""

from typing import NamedTuple

from ofdma_gym.envs.tasks.nr_downlink import NrDownlinkConfig, dealing
from ofdma_gym.envs.tasks.nr_downlink.config import MARGINS_DB


class Parameter(NamedTuple):
    textbook: float
    low: float
    high: float


PARAMETERS = {
    # The link
    "target_block_error": Parameter(0.1, 0.001, 0.9),
    "margin_step_db": Parameter(0.5, 0, 10),
    "extra_margin_db": Parameter(0.0, -10, 10),  # where the outer loop starts, beside the task's margin_db
    "max_margin_db": Parameter(MARGINS_DB[1], *MARGINS_DB),  # up to CQI 3, and 1 dB more for each CQI above
    "resend_share": Parameter(1.0, 0.02, 2),  # the part of a failed block that its retransmission is sized for
    "headroom": Parameter(dealing.HEADROOM, 0.5, 3),  # a grant is sized for this many times the queue
    # The weights
    "class_weight": Parameter(0.0, -20, 20),  # added to the logarithm of the weight, where the traffic is mixed
    "window_slots": Parameter(200.0, 1, 1e6),
    "rate_exponent": Parameter(1.0, 0, 10),
    "delay_exponent": Parameter(1.0, 0, 10),
    "delay_factor": Parameter(5.0, 0, 100),
    "users_per_slot": Parameter(4.0, 1, 1024),
    # The weights of best_rule
    "horizon": Parameter(1.0, 0.01, 10),
    "size_exponent": Parameter(0.5, -5, 5),
    "time_exponent": Parameter(1.0, -5, 5),
    "link_exponent": Parameter(0.5, -5, 5),
    "optimism": Parameter(1.0, 0.1, 10),
    # Its link
    "target_exponent": Parameter(0.5, -3, 3),
    "group_step_db": Parameter(0.3, 0, 10),
    "narrow_margin_db": Parameter(1.0, -10, 10),
    "last_margin_db": Parameter(1.0, -10, 10),
    "late_margin_db": Parameter(0.5, -10, 10),
    "spare_margin_db": Parameter(0.0, -10, 10),
    "thrift": Parameter(0.5, 0, 3),
    # Its forecast
    "fade_db": Parameter(1.0, -10, 10),
    "peak_db": Parameter(0.5, -10, 10),
    "smoothing": Parameter(0.3, -2, 2),
    "trend": Parameter(0.5, -2, 2),
}
TARGET, STEP, EXTRA_MARGIN, MAX_MARGIN, RESEND_SHARE, HEADROOM = range(6)
CLASS_WEIGHT, WINDOW, RATE_EXPONENT, DELAY_EXPONENT, DELAY_FACTOR, USERS_PER_SLOT = range(6, 12)
HORIZON, SIZE_EXPONENT, TIME_EXPONENT, LINK_EXPONENT, OPTIMISM = range(12, 17)
TARGET_EXPONENT, GROUP_STEP, NARROW_MARGIN, LAST_MARGIN, LATE_MARGIN, SPARE_MARGIN, THRIFT = range(17, 24)
FADE, PEAK, SMOOTHING, TREND = range(24, 28)

RULES = ("proportional_fair", "m_lwdf", "exp_pf", "max_snr", "best_rule", "round_robin", "random")
PROPORTIONAL_FAIR, M_LWDF, EXP_PF, MAX_SNR, BEST_RULE, ROUND_ROBIN, RANDOM = range(7)

OUTER_LOOP = ("target_block_error", "margin_step_db", "extra_margin_db", "max_margin_db")
_FAIR = ("window_slots", "rate_exponent")
_BEST = ("target_exponent", "group_step_db", "narrow_margin_db", "thrift", "fade_db", "peak_db", "smoothing", "trend")
_DEADLINES = ("time_exponent", "optimism", "last_margin_db", "late_margin_db", "spare_margin_db")


def parameters_of(rule: str, traffic: str) -> tuple[str, ...]:
    """Those that act on a user with this traffic, but for ``class_weight``."""
    queued = traffic != "full_buffer"
    best = ("size_exponent", "link_exponent") if queued else ("horizon", "rate_exponent")
    own = {
        "proportional_fair": _FAIR,
        "m_lwdf": _FAIR + ("delay_exponent",) * queued,
        "exp_pf": _FAIR + ("delay_factor",) * queued,
        "best_rule": _BEST + best + _DEADLINES * (traffic == "xr"),
        "round_robin": ("users_per_slot",),
    }
    return (*OUTER_LOOP, "resend_share") + ("headroom",) * queued + own.get(rule, ())


def textbook(config: NrDownlinkConfig) -> dict[str, float]:
    """Untuned, a scheduler has the outer loop and the averages of the task."""
    return {name: parameter.textbook for name, parameter in PARAMETERS.items()} | {
        "target_block_error": config.outer_loop.target,
        "margin_step_db": config.outer_loop.step_db,
        "window_slots": config.average_window_frames,
        "users_per_slot": config.max_users_per_slot,
    }
