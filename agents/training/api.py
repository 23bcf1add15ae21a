"""`train`: from a task's name to a saved agent."""

import contextlib
import dataclasses
import importlib.metadata
import json
import math
import os
import shlex
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from stable_baselines3.common.logger import configure

from ofdma_gym import __version__
from ofdma_gym._arrays import as_float, as_ints, unknown
from ofdma_gym.agents.fitting import action_choices, observation_shapes
from ofdma_gym.agents.storage.card import CARD, Card, Sizes, Training, read_card
from ofdma_gym.agents.training.checkpoints import CHECKPOINT
from ofdma_gym.agents.training.imitation import imitate
from ofdma_gym.agents.training.models import batch_of, make_model
from ofdma_gym.agents.training.recipes import EVOLUTION, RECIPES, Recipe
from ofdma_gym.agents.training.run import Run
from ofdma_gym.agents.vec_env import SB3VecEnv
from ofdma_gym.baselines import policy_names
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import make_task, task_class
from ofdma_gym.envs.task import Task

_LOGS = "tensorboard"


def train(
    task: str,
    out: str | os.PathLike[str],
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    algorithm: str | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    warm_start: str | None = None,
    network: str | None = None,
    wrappers: Any = (),
    hyperparameters: Mapping[str, Any] | None = None,
    init: str | os.PathLike[str] | None = None,
    trust_code: bool = False,
    device: str = "cpu",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Train an agent on ``task``, configured by ``options``, and save its best weights in the folder ``out``.

    ``algorithm`` is "ppo", "maskable_ppo" or "sac"; ``network`` is "shared", or "mlp" for SB3's stock one. The
    defaults are the first of each, but for Traffic they are "es" and "linear", which it alone has.
    ``warm_start`` names a baseline to imitate first. The run ends after ``steps`` frames or ``minutes``, whichever
    comes first; with neither, after the task's default steps. The same arguments give the same agent, unless
    ``minutes`` is among them. On Ctrl-C the run is saved before KeyboardInterrupt is raised, and the same call
    with ``resume=True`` goes on from there.
    """
    if wrappers or hyperparameters or init is not None:
        raise NotImplementedError("wrappers, hyperparameters and init are not available yet")
    name, folder = task_class(task).name, Path(out)
    given = dict(options or {})
    algorithm, network = checked_choices(name, given, algorithm, network, warm_start)
    recipe = EVOLUTION if algorithm == "es" else RECIPES[name]
    if minutes is not None:
        minutes = as_float("minutes", minutes, positive=True)
    if steps is not None or minutes is None:
        steps = int(as_ints("steps", recipe.steps if steps is None else steps, ()))
    training_options, validation_options = _options(name, given, algorithm, recipe)
    sample = make_task(name, training_options)
    record = Training(
        algorithm=algorithm,
        seed=int(as_ints("seed", seed, ())),
        options={key: value for key, value in sample.config.describe().items() if key in given},
        warm_start=warm_start,
        recipe=dataclasses.asdict(recipe),
        planned_steps=steps,
    )
    card = _new_card(sample, folder, network, record, recipe)
    card.training.command = _command(card, minutes)
    if resume:
        card = _resumed(card)
    elif (folder / CARD).exists() and not overwrite:
        raise FileExistsError(f"{folder} already holds an agent; resume it, overwrite it, or choose another folder")

    gains = math.prod(sample.gains_shape)
    frames = sample.config.n_frames
    training_options["n_frames"] = min(frames, recipe.episode_frames or frames)
    validation_options["n_frames"] = min(frames, recipe.episode_frames or 200)
    validation = OfdmaVectorEnv(name, batch_of(recipe.validation_episodes, gains), **validation_options)
    run = Run(card, validation, minutes)
    # A resumed run takes new frames and new noise, not those that it has learned from.
    stream = int(np.random.SeedSequence([card.training.seed, card.training.steps]).generate_state(1)[0])

    def make_env(wanted: int) -> SB3VecEnv:
        return SB3VecEnv(name, batch_of(wanted, gains), stream + 1, **training_options)

    with _one_thread(), run.catching_ctrl_c(), _progress_bar(run, progress):
        model = make_model(card, recipe, make_env, run.done, seed=stream, device=_checked_device(device))
        folder.mkdir(parents=True, exist_ok=True)
        if overwrite and not resume:
            shutil.rmtree(folder / _LOGS, ignore_errors=True)
        model.set_logger(configure(str(folder / _LOGS), ["tensorboard"]))
        run.init_callback(model)
        with contextlib.closing(model.logger):
            if resume:
                run.resume()
            elif warm_start is not None:
                run.show(0.0, f"imitating {warm_start}")
                imitate(model.policy, warm_start, make_env(64), lambda: run.interrupted)
            run.validate_and_save()
            if run.done() < 1 and not run.interrupted:
                model.learn(2**62, run, log_interval=10, reset_num_timesteps=False)
                run.validate_and_save()
    if run.interrupted:
        raise KeyboardInterrupt
    return folder


def check_training(task: Any, **arguments: Any) -> None:
    """Raise what `train` would raise for bad arguments."""
    name, given = task_class(task).name, dict(arguments.get("options") or {})
    algorithm, _ = checked_choices(name, given, *map(arguments.get, ("algorithm", "network", "warm_start")))
    _options(name, given, algorithm, EVOLUTION if algorithm == "es" else RECIPES[name])


def checked_choices(
    task: str, given: dict[str, Any], algorithm: str | None, network: str | None, warm_start: str | None
) -> tuple[str, str]:
    """The algorithm and the network, with the task's defaults for those that were left open."""
    for kind, value, known in (
        ("algorithm", algorithm, ("ppo", "maskable_ppo", "sac", "es")),
        ("network", network, ("shared", "mlp", "linear")),
        ("warm_start baseline", warm_start, policy_names(task)),
    ):
        if value not in known and value is not None:
            raise ValueError(unknown(kind, value, known))
    evolves = task == "Traffic" and network is None and given.get("action_mode", "priority") == "priority"
    algorithm = algorithm or ("es" if evolves or network == "linear" else "ppo")
    network = network or ("linear" if algorithm == "es" else "shared")
    if (algorithm == "es" or network == "linear") and (task, algorithm, network) != ("Traffic", "es", "linear"):
        raise ValueError("algorithm 'es' and network 'linear' go together, and on Traffic only")
    return algorithm, network


def _checked_device(device: str) -> str:
    """SB3 would fall back to the processor without a word."""
    try:
        return device if device == "auto" else str(torch.empty(1, device=device).device)
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        raise ValueError(f"device {device!r} cannot be used: {str(error).splitlines()[0]:.120}") from None


def _options(task: str, given: dict[str, Any], algorithm: str, recipe: Recipe) -> tuple[dict, dict]:
    """The options for training and for validation. Each gets its own part of a trace, and neither the test part."""
    mode = {"sac": "priority", "es": "priority", "maskable_ppo": "assignment"}.get(algorithm, recipe.action_mode)
    options = {"action_mode": mode, **given}
    sample = make_task(task, options)
    if algorithm in ("sac", "es") and options["action_mode"] != mode:
        raise ValueError(f"{algorithm} needs action_mode='priority', got {options['action_mode']!r}")
    if algorithm == "maskable_ppo" and action_choices(sample.action_space) is None:
        raise ValueError(f"maskable_ppo needs discrete actions, but action_mode is {options['action_mode']!r}")
    if not sample.config.is_trace or given.get("trace_split", "train") != "train":
        return options, dict(options)
    return options | {"trace_split": "train"}, options | {"trace_split": "validation"}


def _new_card(task: Task, folder: Path, network: str, training: Training, recipe: Recipe) -> Card:
    libraries = ("gymnasium", "numpy", "stable-baselines3", "torch")
    return Card(
        task=task.name,
        action_mode=task.config.action_mode,
        network=network,
        sizes=Sizes(width=48, link_width=8, rounds=recipe.rounds) if network == "shared" else None,
        observation_shapes=observation_shapes(task.observation_space),
        action_choices=action_choices(task.action_space),
        config=task.config.describe(),
        training=training,
        versions={"ofdma-gym": __version__} | {name: importlib.metadata.version(name) for name in libraries},
        folder=folder,
    )


def _command(card: Card, minutes: float | None) -> str:
    training = card.training
    flags = {"seed": training.seed, "steps": training.planned_steps, "minutes": minutes, "warm-start": card.warm_start}
    words = [f"--{flag}={value}" for flag, value in flags.items() if value is not None]
    words += [f"--algorithm={training.algorithm}", f"--network={card.network}"]
    words += [f"--set={k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in training.options.items()]
    return shlex.join(["ofdma-gym", "train", card.task, *words, "--out=runs/agent"])


def _resumed(asked: Card) -> Card:
    """The saved card, if it is of the run that ``asked`` describes."""
    saved = read_card(asked.folder, asked.task)
    if not (asked.folder / CHECKPOINT).is_file():
        raise FileNotFoundError(f"cannot resume: {asked.folder} has no {CHECKPOINT}")
    was, now = (
        {"task": card.task, "network": card.network}
        | card.training.model_dump(include={"algorithm", "seed", "warm_start"})
        | card.config
        for card in (saved, asked)
    )
    for key, value in was.items():
        if now.get(key) != value:
            raise ValueError(f"cannot resume {asked.folder}: it was trained with {key}={value!r}, not {now.get(key)!r}")
    saved.training.planned_steps = asked.training.planned_steps
    saved.training.command += f" && {asked.training.command} --resume"
    return saved


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The tensors are too small to gain from more, and sums then come out the same on any number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextlib.contextmanager
def _progress_bar(run: Run, shown: bool) -> Iterator[None]:
    columns = (f"Training {run.card.task}", BarColumn(20), TextColumn("{task.description}"))
    times = (TimeElapsedColumn(), TimeRemainingColumn())
    with Progress(*columns, *times, console=Console(stderr=True), disable=not shown) as bar:
        line = bar.add_task("starting", total=1.0)
        run.show = lambda done, text: bar.update(line, completed=done, description=text)
        yield
