"""Beginning one policy from another's weights."""

from typing import Any

import torch
from torch import Tensor

from ofdma_gym.agents.networks.auction import Encoder


def copy_weights(source: Any, target: Any) -> None:
    """Make the policy ``target`` act as ``source`` does. In the shared network, keys that are new get zero weights."""
    wanted, weights = target.state_dict(), dict(source.state_dict())
    theirs = dict(source.named_modules())
    for name, encoder in target.named_modules():
        if isinstance(encoder, Encoder) and isinstance(theirs.get(name), Encoder):
            weights |= {f"{name}.{key}": value for key, value in _widened(theirs[name], encoder).items()}
    if any(isinstance(module, Encoder) for module in theirs.values()):  # its top holds a mark, and the exploration
        weights = {name: value for name, value in wanted.items() if "." not in name} | weights
    for name in sorted(wanted.keys() | weights.keys()):
        shapes = [list(each[name].shape) if name in each else "missing" for each in (weights, wanted)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"its network differs: {name} is {shapes[0]} there, and {shapes[1]} here")
    target.load_state_dict(weights)


def _widened(source: Any, target: Any) -> dict[str, Tensor]:
    old, new = source.reader, target.reader
    if lost := sorted({label[1] for label in set(old.user_features) - set(new.user_features) if len(label) == 3}):
        raise ValueError(f"it reads {lost[0]!r}, which is missing here or has another shape")
    weights = {"embed.0.weight": _spread(source.embed[0].weight, old.user_features, new.user_features)}
    for index, bidding in enumerate(source.biddings):
        for name, value in bidding.bidder.named_parameters():
            units = _spread(value.unflatten(0, (bidding.link_width, -1)), old.link_features, new.link_features)
            weights[f"biddings.{index}.bidder.{name}"] = units.flatten(0, 1)
    return weights


def _spread(weights: Tensor, old: list[tuple], new: list[tuple]) -> Tensor:
    """Axis 1 begins with the features ``old``. Give it the features ``new`` instead, and keep what follows them."""
    zeros = torch.zeros_like(weights[:, 0])
    features = [weights[:, old.index(label)] if label in old else zeros for label in new]
    return torch.cat([torch.stack(features, dim=1), weights[:, len(old) :]], dim=1).detach()
