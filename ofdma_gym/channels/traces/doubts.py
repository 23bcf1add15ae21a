"""What a file leaves open, with the options that settle it. `inspect_trace` follows these until the file loads."""

from collections.abc import Mapping
from typing import NamedTuple

from ofdma_gym.channels.traces.options import column_roles


class Doubt(NamedTuple):
    """A guess that the user is warned of, and the options that state it and so end the warning."""

    text: str
    options: Mapping[str, str]


class UnsettledError(ValueError):
    """A refusal that options can lift. ``options`` are the likeliest of them."""

    def __init__(self, message: str, /, **options: str) -> None:
        super().__init__(message)
        self.options = options


def prefixed(error: ValueError, source: object, pins: Mapping[str, str] | None = None) -> ValueError:
    """``error`` with the name of its ``source`` in front, and with ``pins`` among the options that lift it."""
    if isinstance(error, UnsettledError):
        return UnsettledError(f"{source}: {error}", **merged(pins or {}, error.options))
    return ValueError(f"{source}: {error}")


def merged(*layers: Mapping[str, str]) -> dict[str, str]:
    """All options, of which later ones win. The entries of ``trace_columns`` add up."""
    options = {name: value for layer in layers for name, value in layer.items()}
    roles = {role: name for layer in layers for role, name in column_roles(layer.get("trace_columns")).items()}
    if roles:
        options["trace_columns"] = ",".join(f"{role}={name}" for role, name in roles.items())
    return options
