"""What importing costs, and what worker processes play."""

import os
import subprocess
import sys

import pytest


def run(code, cwd, **environment):
    (cwd / "main.py").write_text(code)
    done = subprocess.run(
        [sys.executable, "main.py"], cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done


def test_heavy_libraries_load_only_when_they_are_needed(tmp_path):
    code = """
import sys, gymnasium, ofdma_gym
print(sorted({"numba", "pydantic", "scipy", "torch", "cvxpy", "matplotlib"} & sys.modules.keys()))
import ofdma_gym.baselines, ofdma_gym.agents.storage
for task in ofdma_gym.TASKS:
    gymnasium.make(f"ofdma/{task}-v0", render_mode="rgb_array")
print(sorted({"torch", "cvxpy", "matplotlib"} & sys.modules.keys()))
"""
    assert run(code, tmp_path).stdout.split() == ["[]", "[]"]


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_workers_play_the_same_frames(tmp_path, context):
    code = f"""
import gymnasium as gym, numpy as np
if __name__ == "__main__":
    rewards = []
    for mode, more in (("vector_entry_point", {{}}), ("async", {{"vector_kwargs": {{"context": "{context}"}}}})):
        env = gym.make_vec("ofdma_gym:ofdma/SumRate-v0", 2, mode, **more)
        env.reset(seed=0)
        rewards.append(env.step(np.ones((2, 64), int))[1].tolist())
        env.close()
    print(rewards[0] == rewards[1] and rewards[0][0] > 0)
"""
    assert run(code, tmp_path).stdout.strip() == "True"
