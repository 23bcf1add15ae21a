import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.wrappers import PowerShares


def make(task="SumRate", **options):
    return gymnasium.make(f"ofdma/{task}-v0", action_mode="full", **options)


@pytest.mark.parametrize(
    ("levels", "power"), [([0, 0, 0], [2, 2, 2]), ([-1, -1, -1], [2, 2, 2]), ([1, 0, -1], [4, 2, 0])]
)
@pytest.mark.parametrize("spent", [None, 0.25])
def test_the_largest_score_wins_whatever_its_sign_and_the_levels_split_the_budget(levels, power, spent):
    env = make(channel=lambda rng, *shape: np.ones(shape), n_users=2, n_subcarriers=3, power_budget=6)
    env = PowerShares(env, whole_budget=spent is None)
    env.reset(seed=0)
    scores = [-0.5, -0.9, 0.3, -0.6, -0.1, 0.4]
    action = np.array(scores + levels + ([] if spent is None else [2 * spent - 1])) * env.action_space.high
    bits = np.log2(1 + np.array(power) * (spent or 1))
    np.testing.assert_allclose(env.step(action)[4]["rates"], [bits[0], bits[1] + bits[2]], rtol=1e-6)


@pytest.mark.parametrize("task", ["SumRate", "FairRate"])
@pytest.mark.parametrize("snr_db", [-5, 20])
@pytest.mark.parametrize("whole_budget", [True, False])
def test_it_can_express_the_optimum(task, snr_db, whole_budget):
    env = PowerShares(make(task, n_users=3, n_subcarriers=8, snr_db=snr_db), whole_budget)
    exact, seen = make_policy("exact", env), env.reset(seed=0)[0]
    for _ in range(5):
        best, action = solve(env.unwrapped.problem, "exact"), env.reverse_action(exact.predict(seen)[0])
        assert action in env.action_space
        seen, *_, info = env.step(action)
        assert info["feasible"] == (best.status == "optimal")
        assert not info["feasible"] or info["objective"] == pytest.approx(best.objective, rel=1e-4)
