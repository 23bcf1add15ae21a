"""A solver that decides on a forecast of every link, where reports are late."""

from typing import Any

from ofdma_gym._arrays import Array, Ints
from ofdma_gym.baselines.policy import SolveEach
from ofdma_gym.baselines.traffic.predictors import Past, forecast
from ofdma_gym.envs.frames import Frames
from ofdma_gym.envs.tasks.multi_cell_rate import MultiCellRateTask


class Forecasting(SolveEach):
    """Each link, wanted or interfering, is forecast as a user is on the Traffic task."""

    _task: MultiCellRateTask

    def __init__(self, task: MultiCellRateTask, *, solver: str = "local_search", **options: Any) -> None:
        super().__init__(task, solver, **options)

    def recall(self, frames: Frames, turns: Ints, memory: tuple[Array, ...]) -> tuple[Array, ...]:
        delay = self._task.config.report_delay_frames
        reports = frames.gains.reshape(len(frames), -1, self._task.n_subcarriers)
        past = Past(*memory) if memory else Past.empty(*reports.shape, delay)
        # The first reports all repeat that of frame 0, so the history begins with the last of them.
        amplitudes, _, past = forecast(reports, (turns - delay).clip(min=0), past)
        frames.gains = (amplitudes**2).reshape(frames.gains.shape)
        return past
