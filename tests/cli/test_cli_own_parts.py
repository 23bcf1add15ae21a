"""A user's own file on the command line."""

import json

import pytest

from ofdma_gym.cli import main

SMALL = ["--set", "n_users=2", "--set", "n_subcarriers=4", "--set", "n_frames=3"]
PARTS = """
import gymnasium, numpy as np, ofdma_gym
from ofdma_gym.baselines import register_solver
from ofdma_gym.envs.tasks import SumRateTask
from ofdma_gym.problems import SumRate

def flat(rng, n_frames, n_users, n_subcarriers):
    return np.full((n_frames, n_users, n_subcarriers), 3.0)
def pay(info, factor=1, offset=0):
    return factor * info["rates"][:, 0] + offset
def choose(observation, user=0, count=4):
    return [user] * count
def peak(infos):
    return infos["rates"].max()
def faulty(info):
    raise ValueError("my own mistake")
class Swapped(gymnasium.ActionWrapper):
    def action(self, action):
        return 1 - np.asarray(action)
@ofdma_gym.register_task
class Mine(SumRateTask):
    name = "Mine"
register_solver(SumRate, "last", lambda problem, context: problem.allocate([1] * 4))
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, own_registrations):
    def run(*words):
        with pytest.raises(SystemExit) as ended:
            main(words)
        return ended.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "cli_parts.py").write_text(PARTS)
    return run


def test_every_part_comes_from_the_users_file(command, tmp_path):
    status, _, errors = command(
        *("evaluate", "Mine", "--plugin", "cli_parts.py", *SMALL, "--episodes", "2", "--out", "out", "--quiet"),
        *("--set", "channel=cli_parts.py:flat", "--set", "reward=cli_parts.py:pay(factor=2, offset=1)"),
        *("--wrapper", "cli_parts.py:Swapped", "--metric", "cli_parts.py:peak"),
        *("--policies", "last,cli_parts.py:choose,one=cli_parts.py:choose(user=1, count=4)"),
    )
    assert status == 0, errors
    policies = json.loads((tmp_path / "out" / "summary.json").read_text())["policies"]
    figures = {name: [own["metrics"][metric][0] for metric in ("return", "peak")] for name, own in policies.items()}
    assert figures == {"last": [3, 8], "choose": [3, 8], "one": [3 * (2 * 8 + 1), 8]}
    assert "ofdma/Mine-v0" in command("list")[1]
    assert command("check", "cli_parts.py:Mine", *SMALL)[0] == 0


def test_an_error_in_the_users_file_shows_its_traceback_and_a_mistake_one_line(command):
    status, _, errors = command("evaluate", "SumRate", *SMALL, "--set", "reward=cli_parts.py:faulty", "--quiet")
    assert status == 1 and "in faulty" in errors and "my own mistake" in errors and "ofdma_gym/" not in errors
    status, _, errors = command("evaluate", "SumRate", *SMALL, "--set", "reward=cli_parts.py:pey")
    assert (status, errors) == (2, "ofdma-gym: error: cli_parts.py: unknown name 'pey'; did you mean 'pay'?\n")


def test_an_agent_remembers_its_wrapper_which_runs_on_consent_only(command, tmp_path):
    training = ("--steps", "64", "--wrapper", "cli_parts.py:Swapped", "--hyper", "learning_rate=1e-3", "--out", "agent")
    assert command("train", "SumRate", *SMALL, *training, "--init", "pretrained", "--quiet")[0] == 0
    playing = ("evaluate", "SumRate", *SMALL, "--policies", "agent", "--episodes", "2", "--no-optimum", "--quiet")
    status, _, errors = command(*playing)
    assert status == 2 and "pass --trust-code" in errors
    typed = command(*playing, "--wrapper", "cli_parts.py:Swapped", "--out", "typed")
    (tmp_path / "cli_parts.py").unlink()
    trusted = command(*playing, "--trust-code", "--out", "trusted")
    assert (typed[0], trusted[0]) == (0, 0), (typed[2], trusted[2])
    assert (tmp_path / "typed/episodes.csv").read_text() == (tmp_path / "trusted/episodes.csv").read_text()
