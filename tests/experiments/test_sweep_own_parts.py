"""A user's code in a sweep: consent, what is run again, and results that open without it."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ofdma_gym.baselines import register_solver
from ofdma_gym.experiments import evaluate, load_sweep, plan_sweep, sweep
from ofdma_gym.experiments.sweeps import jobs, report
from ofdma_gym.problems import SumRate

EXAMPLES = Path(__file__).parents[2] / "examples"
OPTIONS = {"n_users": 2, "n_subcarriers": 4, "n_frames": 3}
DRAW = report.sweep_plots

pytestmark = pytest.mark.usefixtures("own_registrations")


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(report, "sweep_plots", lambda _: [])


def run(spec, out, **arguments):
    if isinstance(spec, dict):
        spec = {"task": "SumRate", "policies": ["apd"], "episodes": 2, "options": OPTIONS} | spec
    return sweep(spec, out, **{"workers": 0, "progress": False} | arguments)


def toml(folder, lines, options=""):
    sizes = "n_users = 2\nn_subcarriers = 4\nn_frames = 3"
    lines = {"task": '"SumRate"', "policies": '["apd"]', "episodes": 2} | lines
    text = "\n".join(f"{key} = {value}" for key, value in lines.items())
    (folder / "sweep.toml").write_text(f"{text}\n[options]\n{sizes}\n{options}")
    return folder / "sweep.toml"


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ({"task": '"trap.py:x"'}, ""),
        ({"plugins": '["trap.py"]'}, ""),
        ({"policies": '["trap.py:x"]'}, ""),
        ({"policies": '[{name = "trap.py:x"}]'}, ""),
        ({"policies": '[{name = "apd", wrappers = ["trap.py:x"]}]'}, ""),
        ({"policies": '[{name = "a", train = {steps = 1, network = "trap.py:x"}}]'}, ""),
        ({"policies": '[{name = "a", train = {steps = 1, options = {reward = "trap.py:x"}}}]'}, ""),
        ({"wrappers": '["trap.py:x"]'}, ""),
        ({"metrics": '{m = "trap.py:x"}'}, ""),
        ({}, 'reward = "trap.py:x"'),
        ({}, '[grid]\nchannel = ["iid", "trap.py:x"]'),
        ({}, 'channel = "trap.py:x/"'),
    ],
)
def test_code_that_a_file_names_does_not_run_without_consent(tmp_path, lines, options):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\nx = len")
    with pytest.raises(ValueError, match=r"set trust_code|no such file"):
        plan_sweep(toml(tmp_path, lines, options))
    assert not (tmp_path / "ran").exists()


def test_only_the_cells_whose_code_changed_run_again(tmp_path):
    (tmp_path / "chooser.py").write_text("from chosen import USER\ndef choose(seen): return [USER] * 4")
    (tmp_path / "chosen.py").write_text("USER = 0")
    (tmp_path / "paying.py").write_text("def pay(info): return 1 * info['rates'][:, 0]")
    spec = toml(tmp_path, {"policies": '["apd", "chooser.py:choose"]'}, 'reward = "paying.py:pay"')
    first = run(spec, tmp_path / "out", trust_code=True)
    assert (first.computed, run(spec, tmp_path / "out", trust_code=True).computed) == (2, 0)
    (tmp_path / "chosen.py").write_text("USER = 1")
    second = run(spec, tmp_path / "out", trust_code=True)
    assert (second.computed, second.estimate("choose", "return").value) == (1, 0)
    (tmp_path / "paying.py").write_text("def pay(info): return 2 * info['rates'][:, 0]")
    third = run(spec, tmp_path / "out", trust_code=True)
    assert third.computed == 2
    assert third.estimate("apd", "return").value == pytest.approx(2 * first.estimate("apd", "return").value)
    moved = shutil.copytree(tmp_path, tmp_path / "elsewhere")
    assert run(moved / "sweep.toml", moved / "out", trust_code=True).computed == 0


def test_code_that_changes_under_a_sweep_stores_nothing_stale(tmp_path, monkeypatch):
    def editing(*arguments, play=jobs.play):
        (tmp_path / "edited.py").write_text("def pay(info): return -info['power']")
        return play(*arguments)

    (tmp_path / "edited.py").write_text("def pay(info): return info['power']")
    monkeypatch.setattr(jobs, "play", editing)
    outcome = run(toml(tmp_path, {}, 'reward = "edited.py:pay"'), tmp_path / "out", trust_code=True)
    assert "edited.py has changed" in outcome.failures[0] and not list(tmp_path.rglob("*.npz"))


def test_an_error_in_the_users_code_comes_back_with_its_traceback(tmp_path):
    (tmp_path / "faulty.py").write_text("def choose(seen):\n    return seen['chanel']")
    (failure,) = run({"policies": [f"{tmp_path}/faulty.py:choose"]}, tmp_path / "out").failures
    assert "KeyError: 'chanel'" in failure and 'faulty.py", line 2, in choose' in failure


def weakest(problem, context):
    return problem.allocate(problem.gains.argmin(axis=0))


def test_local_workers_get_objects_with_and_without_a_name(tmp_path):
    register_solver(SumRate, "weakest", weakest)
    factor = 3
    parts = {
        "options": OPTIONS | {"reward": lambda info: factor * info["objective"]},
        "metrics": {"peak": lambda infos: infos["rates"].max()},
    }
    outcome = run(
        parts | {"policies": ["weakest", {"name": "first", "source": lambda seen: [0] * 4}]}, tmp_path, workers=1
    )
    alone = evaluate(
        "SumRate", {"weakest": "weakest", "first": lambda seen: [0] * 4}, episodes=2, progress=False, **parts
    )
    assert not outcome.failures and outcome.main_metrics[:2] == ["return", "peak"]
    for metric in ("return", "peak"):
        assert outcome.difference("weakest", "first", metric) == alone.difference("weakest", "first", metric)


def test_the_results_of_an_own_task_open_without_its_code(tmp_path):
    shutil.copy(EXAMPLES / "own_task.py", tmp_path / "mine.py")
    lines = {"task": '"Efficiency"', "plugins": '["mine.py"]', "policies": '["random"]', "episodes_per_cell": 1}
    outcome = run(toml(tmp_path, lines, "[grid]\nmin_rate = [0, 5]"), tmp_path / "out", trust_code=True)
    alone = evaluate("Efficiency", ["random"], options=OPTIONS | {"min_rate": 5}, episodes=2, out=tmp_path / "alone")
    assert outcome.estimate("random", "feasible", min_rate=5).value == alone["random"]["feasible"].value
    (tmp_path / "mine.py").unlink()
    code = "from ofdma_gym.experiments import *; print(load_sweep('out').latex(), load_evaluation('alone').latex())"
    opened = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert opened.stdout == f"{outcome.latex()} {alone.latex()}\n", opened.stderr


def test_a_grid_varies_hyperparameters_and_plays_the_baselines_once(tmp_path):
    policies = '["apd", {name = "ppo", train = {steps = 128}}]'
    outcome = run(
        toml(tmp_path, {"policies": policies}, "[grid]\nhyperparameters.learning_rate = [1e-4, 1e-2]"), tmp_path
    )
    cards = [json.loads(path.read_text()) for path in tmp_path.glob("agents/*/agent.json")]
    assert sorted(card["training"]["hyperparameters"]["learning_rate"] for card in cards) == [1e-4, 1e-2]
    assert len({cell.key for cell in outcome.manifest.cells if cell.policy == "apd"}) == 1
    assert outcome.estimate("apd", "jain", learning_rate=1e-4) == outcome.estimate("apd", "jain", learning_rate=1e-2)
    with pytest.raises(ValueError, match="has no effect"):
        plan_sweep({"task": "SumRate", "policies": ["apd"], "grid": {"hyperparameters.gamma": [0]}})


def test_the_example_study_is_short_and_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "sweep_plots", DRAW)
    study = shutil.copytree(EXAMPLES / "study", tmp_path / "study", ignore=shutil.ignore_patterns("__pycache__"))
    assert sum(len(path.read_text().splitlines()) for path in study.iterdir()) < 80
    text = (study / "study.toml").read_text()
    for whole, small in (("30_000", "64"), ("episodes = 20", "episodes = 2"), ("n_frames = 20", "n_frames = 2")):
        assert whole in text
        text = text.replace(whole, small)
    (study / "study.toml").write_text(text)
    runpy.run_path(str(study / "study.py"))["main"](out=tmp_path / "out", workers=0)
    result = load_sweep(tmp_path / "out")
    assert not result.failures and len(list(tmp_path.glob("out/agents/*"))) == 6
    assert len(result.rows()) == 3 * (3 + 6) * 2
    assert "bits per energy" in (tmp_path / "out" / "table.tex").read_text()
    assert (tmp_path / "out" / "snr_db.pdf").read_bytes().startswith(b"%PDF")
