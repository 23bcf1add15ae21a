"""Each example runs as a user would run it, in an empty folder."""

import importlib.util
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ofdma_gym._extras import MissingExtraError

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


def needs(module):
    return pytest.mark.skipif(importlib.util.find_spec(module) is None, reason=f"{module} is not installed")


def run(name):
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def fresh_python(*arguments):
    done = subprocess.run([sys.executable, *map(os.fspath, arguments)], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout


def figures(text):
    return [float(number) for number in re.findall(r"(?:return|gap) (-?[\d.]+)", text)]


def test_vector_loop():
    finished = run("vector_loop.py")["finished"]
    assert len(set(finished)) == 128
    assert min(finished) > 0


def test_optimality_gap(capsys):
    run("optimality_gap.py")
    exact, apd, max_snr = figures(capsys.readouterr().out)
    assert exact == 0
    assert apd < max_snr


@needs("moviepy")
@pytest.mark.slow
def test_record_video():
    from moviepy import VideoFileClip

    run("record_video.py")
    with VideoFileClip("videos/exact-episode-0.mp4") as clip:
        pictures = np.array(list(clip.iter_frames()), np.int16)
    assert len(pictures) >= 10
    assert np.abs(pictures[1] - pictures[9]).max() > 50


@needs("minari")
def test_minari_export():
    assert run("minari_export.py")["dataset"].total_steps == 500


@needs("pettingzoo")
def test_pettingzoo_cells(capsys):
    run("pettingzoo_cells.py")
    selfish, exact = figures(capsys.readouterr().out)
    assert selfish < exact


@needs("optuna")
@pytest.mark.slow
def test_optuna_sweep():
    (best,) = figures(fresh_python(EXAMPLES / "optuna_sweep.py", "--trials=2", "--workers=1", "--steps=256"))
    assert best > 0


@needs("hydra")
@pytest.mark.slow
def test_hydra_sweep():
    overrides = ["policy=exact,random", "+env.fairness=0", "env.n_frames=5", "workers=1"]
    exact, random = figures(fresh_python(EXAMPLES / "hydra_sweep.py", "--multirun", *overrides))
    assert exact > random


@needs("rl_zoo3")
@pytest.mark.slow
def test_the_command_in_the_rl_zoo_file():
    text = (EXAMPLES / "rl_zoo.yml").read_text().replace("\\\n#", "")
    command = shlex.split(re.search("python (.*)", text)[1])
    command[command.index("examples/rl_zoo.yml")] = EXAMPLES / "rl_zoo.yml"
    assert "Eval num_timesteps=200" in fresh_python(*command, "-n", "256", "--eval-freq", "200", "--eval-episodes", "1")
    assert len(list(Path("logs").glob("ppo/*/best_model.zip"))) == 1


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("hydra_sweep.py", "hydra", "hydra"),
        ("minari_export.py", "minari", "minari"),
        ("optuna_sweep.py", "optuna", "optuna"),
        ("pettingzoo_cells.py", "pettingzoo", "pettingzoo"),
        ("record_video.py", "moviepy", "video"),
    ],
)
def test_a_missing_tool_names_its_install_command(monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "ofdma_gym.integrations.cell_agents", raising=False)
    with pytest.raises((SystemExit, MissingExtraError), match=rf'pip install "ofdma-gym\[{extra}\]"'):
        run(name)
    assert f"\n{extra} = [" in (EXAMPLES.parent / "pyproject.toml").read_text()
