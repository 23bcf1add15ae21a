"""`render`: a policy's frames as an animation or a picture."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ofdma_gym._arrays import Array, Floats
from ofdma_gym._files import write_atomically
from ofdma_gym.envs import OfdmaEnv
from ofdma_gym.envs.lookup import TaskLike
from ofdma_gym.envs.loop import FrameLoop
from ofdma_gym.experiments.evaluation.contenders import admit, as_contenders, fitted, quick_baselines
from ofdma_gym.experiments.evaluation.setting import FIRST_SEED, Setting, checked_time_limit
from ofdma_gym.experiments.progress import progress_bar
from ofdma_gym.experiments.results.documents import results_folder

MAX_PICTURES = 1000


def render(
    task: TaskLike,
    out: str | os.PathLike[str],
    policy: Any = None,
    *,
    options: Mapping[str, Any] | None = None,
    wrappers: Sequence[Any] = (),
    frames: int | None = None,
    seed: int = FIRST_SEED,
    time_limit: float | None = 10.0,
    overwrite: bool = False,
    trust_code: bool = False,
    progress: bool = True,
) -> Path:
    """Play the first ``frames`` of an episode (20 by default), and write them as a .gif, or the last as a .png.

    ``policy``, ``wrappers`` and ``trust_code`` are as in `evaluate`. The default policy is the task's first baseline.
    """
    from PIL import Image

    path, setting = Path(out).expanduser(), Setting(task, options, wrappers)
    animated, most = path.suffix.lower() == ".gif", min(setting.config.n_frames, MAX_PICTURES)
    if not animated and path.suffix.lower() != ".png":
        raise ValueError(f"out must end in .gif or .png, got {os.fspath(out)!r}")
    frames = min(20, most) if frames is None else frames
    if not isinstance(frames, int) or not 1 <= frames <= most:
        raise ValueError(f"frames must be from 1 to {most} (n_frames, and at most {MAX_PICTURES}), got {frames!r}")
    seeds = list(setting.seeds(seed, 1))
    (contender,) = as_contenders([quick_baselines(task)[0] if policy is None else policy])
    contender = replace(contender, trust_code=trust_code or contender.trust_code)
    entrant = fitted(admit(contender, setting, checked_time_limit(time_limit)), setting)
    results_folder(path.parent, [path.name], overwrite)

    stage = entrant.stage(setting)
    with progress_bar(frames, "frames", progress) as bar, entrant.named_in_errors():
        first = 1 if animated else frames
        (camera,) = stage.play(entrant.policy(stage), seeds, lambda: _Camera(first, bar.advance), frames).watchers
    pictures = [Image.fromarray(pixels) for pixels in camera.pictures]
    file = io.BytesIO()
    if animated:
        duration = 1000 / OfdmaEnv.metadata["render_fps"]
        pictures[0].save(file, "gif", save_all=True, append_images=pictures[1:], duration=duration, loop=0)
    else:
        pictures[0].save(file, "png")
    write_atomically(path, file.getvalue())
    return path


class _Camera:
    """The `stages.Watcher` that draws the frames from the ``first``-th on."""

    def __init__(self, first: int, advance: Callable[[], None]) -> None:
        self._first, self._advance = first, advance
        self.pictures: list[Array] = []

    def before(self, loop: FrameLoop) -> None:
        pass

    def after(self, loop: FrameLoop, rewards: Floats) -> None:
        if loop.index >= self._first:
            self.pictures.append(loop.picture(0))
        self._advance()

    def add_info(self, info: Mapping[str, Any]) -> None:
        pass
