"""All that a run needs to go on from where it stopped, in one safetensors file."""

import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from ofdma_gym._files import write_atomically

CHECKPOINT = "checkpoint.safetensors"


def weights_of(model: BaseAlgorithm) -> dict[str, torch.Tensor]:
    return {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in model.policy.state_dict().items()
    }


def save_checkpoint(folder: Path, model: Any, progress: dict[str, Any]) -> None:
    """The latest weights, the optimisers' moments, SAC's temperature, and ``progress`` as JSON."""
    tensors = {f"weights/{name}": tensor for name, tensor in weights_of(model).items()}
    for owner, optimiser in model.get_parameters().items():
        for index, moments in optimiser.get("state", {}).items():
            tensors |= {
                f"{owner}/{index}/{name}": torch.as_tensor(value).cpu()
                for name, value in moments.items()
                if value is not None
            }
    if getattr(model, "log_ent_coef", None) is not None:
        tensors["temperature/log"] = model.log_ent_coef.detach().cpu()
    write_atomically(folder / CHECKPOINT, safetensors.torch.save(tensors, {"progress": json.dumps(progress)}))


def load_checkpoint(folder: Path, model: Any) -> dict[str, Any]:
    """Put what `save_checkpoint` wrote back into ``model``, and return its ``progress``."""
    parameters = model.get_parameters()
    try:
        with safetensors.safe_open(folder / CHECKPOINT, "pt") as file:
            progress = json.loads(file.metadata()["progress"])
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118  (no view of the file)
    except safetensors.SafetensorError as error:
        raise ValueError(f"cannot resume: {folder / CHECKPOINT} is damaged ({error})") from None
    for key, tensor in tensors.items():
        owner, *rest = key.split("/")
        if owner == "weights":
            parameters["policy"][rest[0]] = tensor
        elif owner == "temperature":
            model.log_ent_coef.data.copy_(tensor)
        else:
            parameters[owner]["state"].setdefault(int(rest[0]), {})[rest[1]] = tensor
    BaseAlgorithm.set_parameters(model, parameters, device=model.device)
    return progress
