"""The digests under which a sweep stores its work. A sweep of any earlier release must find its own again."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

from ofdma_gym import __version__
from ofdma_gym._user_code import code_digest, is_built_in
from ofdma_gym.experiments.evaluation.measuring import short_name
from ofdma_gym.experiments.evaluation.setting import Setting
from ofdma_gym.experiments.results.documents import FORMAT


@dataclass(frozen=True)
class Code:
    """A user's function or class inside what is digested."""

    name: str
    digest: str

    @classmethod
    def of(cls, part: Any) -> "Code":
        return cls(short_name(part), code_digest(part))


class Identity(NamedTuple):
    """``key`` digests all that a result depends on. ``slot`` has the user's code by name, so edits keep it."""

    key: str
    slot: str


def digest(content: Any, code: str = "digest") -> str:
    """``code`` is the field that stands for each `Code`."""
    text = json.dumps(content, sort_keys=True, default=lambda x: getattr(x, code) if isinstance(x, Code) else repr(x))
    return hashlib.sha256(text.encode()).hexdigest()[:40]


def identity(setting: Setting, *rest: Any, **later: Any) -> Identity:
    """Of work in ``setting``. ``later`` is what the first release did not have, and stays out where it is empty."""
    later["task"] = None if is_built_in(setting.kind) else Code(setting.task, setting.code["Task"])
    used = {name: value for name, value in later.items() if value}
    content = [FORMAT, __version__, setting.task, _frames(setting), *rest, *[used] * bool(used)]
    return Identity(digest(content), digest(content, "name"))


def _frames(setting: Setting) -> dict[str, Any]:
    """A trace counts by its content, wherever its file lies. A later option counts only away from its default."""
    config, first = setting.config, _first_options()
    kept = {*first["every task"], *first.get(setting.task, ())}
    fields = type(config).model_fields
    frames = {
        name: value
        for name, value in setting.described.items()
        if name in kept or getattr(config, name) != fields[name].get_default(call_default_factory=True)
    }
    code = {name: Code(short_name(config.code[name]), value) for name, value in setting.code.items() if name in fields}
    return frames | code | ({"channel": setting.trace_digest} if setting.trace else {})


@cache
def _first_options() -> Mapping[str, list[str]]:
    """The options of the first release, which its keys hold at any value."""
    return json.loads(resources.files(__package__).joinpath("first_options.json").read_text("utf-8"))
