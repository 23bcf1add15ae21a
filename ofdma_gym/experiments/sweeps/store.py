"""Finished jobs on disk. A job's place follows from its key alone, and only a result that is wrong is ever replaced."""

import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ofdma_gym._files import write_atomically
from ofdma_gym.agents.storage import read_card
from ofdma_gym.experiments.sweeps.corrections import faults
from ofdma_gym.experiments.sweeps.jobs import RECORD_FILE, Files, Job
from ofdma_gym.experiments.sweeps.records import decode
from ofdma_gym.metrics.record import Record


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def agent(self, key: str) -> Path:
        return self.folder / "agents" / _checked(key)

    def record(self, key: str) -> Record:
        path = self._cell(key)
        try:
            with path.open("rb") as file:
                return decode(file)
        except (FileNotFoundError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
            raise ValueError(f"{path} is missing or damaged; run the sweep again to restore it") from None

    def holds(self, job: Job, config: Mapping[str, Any]) -> bool:
        """Whether the job's result is there, whole, and not known to be wrong."""
        try:
            if job.entrant:
                return not faults(job.task, job.entrant.source, config, self.record(job.key))
            read_card(self.agent(job.key), job.task).weights()
        except (ValueError, FileNotFoundError):
            return False
        return True

    def keep(self, job: Job, files: Files) -> None:
        """An agent's card comes last among its files, so an agent that has one is whole."""
        for name, content in files.items():
            path = self._cell(job.key) if name == RECORD_FILE else self.agent(job.key) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content)

    def _cell(self, key: str) -> Path:
        return self.folder / "cells" / f"{_checked(key)}.npz"


def _checked(key: str) -> str:
    if not re.fullmatch("[0-9a-f]+", key):
        raise ValueError(f"a key of the store must be hexadecimal, got {key!r:.60}")
    return key
