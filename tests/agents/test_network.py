import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution

from ofdma_gym import TASKS
from ofdma_gym.agents import SharedPolicy
from ofdma_gym.agents.networks.distributions import NEVER, Gaussians, Heads


def policy_and_frames(task, **options):
    env = gym.make_vec(f"ofdma/{task}-v0", 3, **options)
    env.reset(seed=0)
    for _ in range(4):
        observation = env.step(env.action_space.sample())[0]
    torch.manual_seed(0)
    policy = SharedPolicy(env.single_observation_space, env.single_action_space, lambda _: 0.0)
    return policy, env, {key: torch.as_tensor(value) for key, value in observation.items()}


def priorities(policy, observation):
    return policy.get_distribution(observation).mode().detach()


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
def test_actions_lie_in_the_space_and_score_as_they_were_drawn(task, mode):
    policy, env, observation = policy_and_frames(task, action_mode=mode)
    assert env.action_space.contains(policy.predict({k: v.numpy() for k, v in observation.items()})[0])
    actions, values, log_probs = policy(observation)
    again = policy.evaluate_actions(observation, actions.detach().float())
    torch.testing.assert_close(again[:2], (values, log_probs))
    assert values.shape == (3, 1) and log_probs.shape == again[2].shape == (3,)


@pytest.mark.parametrize("task", [task for task in TASKS if not task.startswith("MultiCell")])
def test_renaming_users_and_subcarriers_renames_the_output(task):
    policy, _, observation = policy_and_frames(task, action_mode="priority")
    users, subcarriers = (torch.randperm(size) for size in observation["channel"].shape[1:])
    renamed = {key: value[:, users] for key, value in observation.items()}
    renamed["channel"] = renamed["channel"][:, :, subcarriers]
    expected = priorities(policy, observation)[:, users]
    assert expected.std() > 1e-4
    torch.testing.assert_close(priorities(policy, renamed), expected, atol=1e-6, rtol=1e-3)


def test_a_bid_depends_on_other_users_on_other_subcarriers():
    policy, _, observation = policy_and_frames("SumRate")
    observation["channel"].requires_grad_(True)
    policy.mlp_extractor.forward_actor(policy.extract_features(observation)).bids[0, 0, 0, 0].backward()
    influence = observation["channel"].grad
    assert (influence[0, 1:, 1:] != 0).all() and not influence[1:].any()


def test_uneven_cells_are_seated_right_and_hear_each_other():
    policy, env, observation = policy_and_frames("MultiCell", cell_sizes=[3, 0, 1], action_mode="priority")
    order = torch.tensor([3, 0, 1, 2])  # the same system with the cells numbered backwards
    renamed = {key: value[:, order] for key, value in observation.items()}
    renamed |= {key: renamed[key].flip(2) for key in ("channel", "cells")}
    expected = priorities(policy, observation)[:, order]
    torch.testing.assert_close(priorities(policy, renamed), expected, atol=1e-6, rtol=1e-3)
    for mode in ("assignment", "full"):
        policy, env, observation = policy_and_frames("MultiCell", cell_sizes=[3, 0, 1], action_mode=mode)
        assert env.action_space.contains(policy.predict({k: v.numpy() for k, v in observation.items()})[0])


def test_heads_equal_sb3s_distribution_and_sample_from_it():
    torch.manual_seed(0)
    sizes, logits = [3, 3, 2], torch.randn(4, 3, 3)
    logits[:, 2, 2] = NEVER
    ours = Heads(sizes).proba_distribution(logits)
    theirs = MultiCategoricalDistribution(sizes).proba_distribution(logits.transpose(1, 2).flatten(1)[:, :8])
    drawn = ours.sample(5000).view(4, 5000, 3)
    expected = torch.stack([theirs.log_prob(drawn[:, i]) for i in range(3)], dim=1)
    torch.testing.assert_close(ours.log_prob(drawn[:, :3].flatten(1)), expected.flatten())
    torch.testing.assert_close((ours.entropy(), ours.mode()), (theirs.entropy(), theirs.mode()))
    shares = torch.nn.functional.one_hot(drawn, 3).float().mean(dim=1).transpose(1, 2)
    torch.testing.assert_close(shares, logits.softmax(dim=1), atol=0.03, rtol=0)
    ours.apply_masking(np.tile([0, 1, 0, 0, 0, 1, 1, 0], (4, 1)))
    assert (ours.sample(200).view(-1, 3) == torch.tensor([1, 2, 0])).all()


def test_gaussian_tries_are_mirrored_and_scored_one_by_one():
    mean = torch.randn(2, 3)
    ours = Gaussians(3).proba_distribution(mean, torch.tensor([-1.0]))
    drawn = ours.sample(4)
    torch.testing.assert_close(drawn.view(2, 4, 3).mean(dim=1), mean)
    expected = torch.distributions.Normal(mean[:, None], np.exp(-1)).log_prob(drawn.view(2, 4, 3)).sum(dim=2)
    torch.testing.assert_close(ours.log_prob(drawn), expected.flatten())
