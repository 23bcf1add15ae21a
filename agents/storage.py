"""A saved agent: a folder with ``agent.json`` (its card) and ``agent.safetensors`` (its weights). No torch here."""

import hashlib
import os
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ofdma_gym._files import write_atomically
from ofdma_gym._text import read_json
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.lookup import task_class

FORMAT = 1
CARD, WEIGHTS = "agent.json", "agent.safetensors"
_PENDING = "agent.pending.safetensors"

Algorithm = Literal["ppo", "maskable_ppo", "sac", "es"]
Network = Literal["shared", "mlp", "linear"]


class Sizes(BaseModel):
    width: int = Field(ge=2, le=2048)
    link_width: int = Field(ge=1, le=512)
    rounds: int = Field(ge=1, le=32)


class Training(BaseModel):
    """How the weights were made. ``steps`` were run in all, and the weights are those of ``best_step``."""

    algorithm: Algorithm
    seed: int
    options: dict[str, Any]  # those that the user gave
    warm_start: str | None
    recipe: dict[str, Any]
    planned_steps: int | None
    command: str = ""  # that makes the agent again
    steps: int = 0
    seconds: float = 0.0
    best_step: int = 0
    validation_score: float | None = None


class Card(BaseModel):
    model_config = ConfigDict(extra="ignore")

    format: int = FORMAT
    task: str
    action_mode: ActionMode
    network: Network
    sizes: Sizes | None  # of the shared network
    observation_shapes: dict[str, list[int]]
    action_choices: list[int] | None  # the first and the last head's, where actions are discrete
    config: dict[str, Any]
    training: Training
    versions: dict[str, str]
    digest: str = ""  # SHA-256 of the weights' file
    folder: Path = Field(Path(), exclude=True)

    @property
    def warm_start(self) -> str | None:
        return self.training.warm_start

    def weights(self) -> bytes:
        """The content of the weights' file that belongs to this card."""
        for name in (WEIGHTS, _PENDING):
            path = self.folder / name
            if path.is_file() and hashlib.sha256(content := path.read_bytes()).hexdigest() == self.digest:
                return content
        state = "is damaged, or belongs to another agent" if (self.folder / WEIGHTS).exists() else "is missing"
        raise ValueError(f"{self.folder / WEIGHTS} {state}: {CARD} expects weights with the SHA-256 {self.digest:.12}")


def write_agent(card: Card, weights: bytes) -> None:
    """Replace the agent in ``card.folder``. Whenever this stops, the folder holds the old agent or the new one.

    The card is the switch: it names its weights by their digest, and they wait beside the old ones until it does.
    """
    pending = card.folder / _PENDING
    if pending.exists() and (card.folder / CARD).exists():  # the last write was cut short
        write_atomically(card.folder / WEIGHTS, read_card(card.folder, card.task).weights())
    card.digest = hashlib.sha256(weights).hexdigest()
    write_atomically(pending, weights)
    write_atomically(card.folder / CARD, card.model_dump_json(indent=2) + "\n")
    pending.replace(card.folder / WEIGHTS)


def read_card(path: str | os.PathLike[str], task: str) -> Card:
    """The card of the agent in the folder ``path``, or of the one shipped for ``task`` if that is "pretrained"."""
    folder = Path(__file__).parent / "pretrained" / task_class(task).name if path == "pretrained" else Path(path)
    if folder.name in (CARD, WEIGHTS):
        folder = folder.parent
    if not (folder / CARD).is_file():
        raise FileNotFoundError(f"no agent at {os.fspath(path)!r}: expected a folder with {CARD}, or 'pretrained'")
    content = read_json(folder / CARD)
    if isinstance(content, dict) and isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise ValueError(f"{folder / CARD} has format {content['format']}; this version reads up to {FORMAT}: upgrade")
    try:
        return Card.model_validate(content).model_copy(update={"folder": folder})
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "content"
        raise ValueError(f"{folder / CARD} is no agent's card: {place}: {first['msg']}") from None
