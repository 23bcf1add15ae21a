"""`check_task`: holds a task to the rules that every task obeys, by playing it."""

import copy
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env, data_equivalence

from ofdma_gym.baselines import solve
from ofdma_gym.baselines.registry import has_optimum
from ofdma_gym.baselines.types import PROOF_GAP
from ofdma_gym.envs import OfdmaEnv, OfdmaVectorEnv
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.lookup import TaskLike, task_class, task_of
from ofdma_gym.envs.task import Task
from ofdma_gym.experiments.evaluation.running import evaluate
from ofdma_gym.problems import Allocation

_FRAMES, _TRIES, _LARGEST = 6, 24, 100.0

Faults = Iterator[str]


def check_task(task: TaskLike, options: Mapping[str, Any] | None = None) -> None:
    """Raise a ValueError that lists each rule which ``task`` breaks, in any action mode, under ``options``.

    It plays a few frames of random actions. So it finds faults, and does not prove that there are none.
    """
    kind, options = task_class(task), {"n_frames": _FRAMES, **(options or {})}
    faults: dict[str, list[str]] = {}
    for mode in [options["action_mode"]] if "action_mode" in options else get_args(ActionMode):
        for rule in _RULES:
            for fault in rule(kind, options | {"action_mode": mode}):
                faults.setdefault(fault, []).append(mode)
    if faults:
        lines = [f"- {fault} (action_mode {', '.join(dict.fromkeys(modes))})" for fault, modes in faults.items()]
        raise ValueError("\n".join([f"{kind.name} breaks the rules of a task:", *lines]))
    options.pop("action_mode", None)
    evaluate(kind, options=options | {"n_frames": 2}, episodes=2, time_limit=1, progress=False)


def _episode(env: OfdmaEnv, seed: int, action_seed: int) -> Iterator[tuple[Any, ...]]:
    """For each frame: the frames before the step, the action, and what the step returned."""
    env.reset(seed=seed)
    env.action_space.seed(action_seed)
    for _ in range(min(env.config.n_frames, _FRAMES)):
        frames, action = env._loop.frames, env.action_space.sample()
        yield frames, action, env.step(action)


def _options_are_json(kind: type[Task], options: dict[str, Any]) -> Faults:
    try:
        described = json.loads(json.dumps(kind.config_class.from_options(options).describe(), allow_nan=False))
    except (TypeError, ValueError) as error:
        yield f"its options must be fit for JSON: {error}"
    else:
        yield from (f"the option {name} must be flat" for name, value in described.items() if isinstance(value, dict))


def _observations_are_plain(kind: type[Task], options: dict[str, Any]) -> Faults:
    env = OfdmaEnv(kind, **options)
    keys = set(env.reset(seed=0)[1])
    for _, _, (observation, reward, _, _, info) in _episode(env, 0, 0):
        for key, value in observation.items():
            if value.dtype != np.float32 or not np.isfinite(value).all():
                yield f"observation[{key!r}] must be finite and float32"
            elif np.abs(value).max() > _LARGEST:
                yield f"observation[{key!r}] must be of order one, but is over {_LARGEST:g}; scale it"
        if not np.isfinite(reward):
            yield "the reward must be finite for every action"
        if differing := sorted(keys ^ set(info)):
            yield f"reset and step must give the same info keys, but {differing[0]!r} is in one only; see blank_info"


def _passes_the_checkers(kind: type[Task], options: dict[str, Any]) -> Faults:
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    checkers: dict[str, Callable[..., None]] = {"Gymnasium": check_env, "Stable-Baselines3": check_for_sb3}
    for name, checker in checkers.items():
        try:
            with warnings.catch_warnings(action="ignore"):  # advice, such as on the shapes of images
                checker(OfdmaEnv(kind, **options), skip_render_check=True)
        except AssertionError as error:
            yield f"the checker of {name} fails: {' '.join(str(error).split()):.200}"


def _depends_on_the_seed_alone(kind: type[Task], options: dict[str, Any]) -> Faults:
    first, again, other = (list(_episode(OfdmaEnv(kind, **options), 0, seed)) for seed in (0, 0, 1))
    if not data_equivalence([step[2] for step in first], [step[2] for step in again], exact=True):
        yield "the same seed and actions must give the same episode; draw random numbers with Task.uniforms"
    elif any((one[0].gains != two[0].gains).any() for one, two in zip(first, other, strict=True)):
        yield "the channel must not depend on the actions"
    elif not kind.sequential and any((a[0].demands != b[0].demands).any() for a, b in zip(first, other, strict=True)):
        yield "the demands must not depend on the actions, unless the task is sequential"


def _batches_are_single_environments(kind: type[Task], options: dict[str, Any]) -> Faults:
    batch = OfdmaVectorEnv(kind, 2, **options)
    batch.reset(seed=0)
    for steps in zip(*(list(_episode(OfdmaEnv(kind, **options), seed, 0)) for seed in range(2)), strict=True):
        observations, rewards, *_ = batch.step(np.stack([action for _, action, _ in steps]))
        for row, (_, _, (observation, reward, *_)) in enumerate(steps):
            same = (np.allclose(observations[key][row], value, 1e-5, 1e-6, True) for key, value in observation.items())
            if not (all(same) and np.isclose(rewards[row], reward, 1e-5, 1e-9, True)):
                yield "environment i of a batch with seed s must equal a single one with seed s + i"


def _policies_can_read_it(kind: type[Task], options: dict[str, Any]) -> Faults:
    """A baseline poses the problem from the observation alone, with a task that was never started."""
    env = OfdmaEnv(kind, **options)
    list(_episode(env, 0, 0))
    observation, reader = env._loop.observe(), task_of(env)
    if isinstance(env.action_space, spaces.MultiDiscrete) and env.action_masks().shape != (
        env.action_space.nvec.sum(),
    ):
        yield "action_masks must have an entry for each choice of each head"
    try:
        seen = vars(reader.problem(reader.read(observation), 0))
    except (KeyError, AttributeError) as error:
        yield f"problem needs {error}, which the observation lacks; add it in observe, and take it back in read"
        return
    for name, true in vars(env.problem).items():
        numeric = isinstance(true, np.ndarray | float) and np.asarray(true).dtype.kind == "f"
        if (
            numeric
            and (name != "gains" or reader.reports_are_true)
            and not np.allclose(seen[name], true, rtol=1e-3, atol=1e-9)
        ):
            yield f"the problem's {name} must follow from the observation; add it in observe, and take it back in read"


def _scores_by_its_problem(kind: type[Task], options: dict[str, Any]) -> Faults:
    env = OfdmaEnv(kind, **options)
    env.reset(seed=0)
    env.action_space.seed(0)
    task, frames, problem = env._loop.task, env._loop.frames, env.problem
    before = copy.deepcopy(frames)
    actions = [np.asarray(env.action_space.sample())[None] for _ in range(_TRIES)]
    actions = [each.astype(np.float64 if each.dtype.kind == "f" else np.int64) for each in actions]
    if has_optimum(kind):
        best = solve(problem, "exact", time_limit=5)
        actions.append(task.express(frames, *(np.asarray(each)[None] for each in vars(best.allocation).values())))
        actions[-1] = actions[-1].astype(actions[0].dtype)
    outcomes = [task.act(frames, action) for action in actions]
    unchanged = (before.gains == frames.gains).all() and data_equivalence(before.extra, frames.extra)
    if not (unchanged and np.allclose(task.act(frames, actions[0]).reward, outcomes[0].reward, equal_nan=True)):
        yield "play must change neither the frames nor the task; keep state in settle"
    if kind.sequential:
        return
    for outcome in outcomes:
        score = problem.score(Allocation(outcome.users[0], outcome.power[0], outcome.bits[0]))
        if score.feasible != outcome.feasible[0] or not np.isclose(score.objective, outcome.objective[0], 1e-6, 0):
            yield "play must give the objective and the feasibility that the problem's score gives"
        if has_optimum(kind) and score.feasible and best.status == "optimal":
            lead = (score.objective - best.objective) * (1 if problem.maximise else -1)
            if lead > 2 * PROOF_GAP * abs(best.objective):
                yield "exact calls an allocation optimal that a random action beats"
    met, broken = ([each.reward[0] for each in outcomes if each.feasible[0] == kept] for kept in (True, False))
    if task.reward_function is None and met and broken and max(broken) > min(met):
        yield "a frame that breaks a constraint must not earn more than one that keeps them all"


_RULES = (
    _options_are_json,
    _observations_are_plain,
    _passes_the_checkers,
    _depends_on_the_seed_alone,
    _batches_are_single_environments,
    _policies_can_read_it,
    _scores_by_its_problem,
)
