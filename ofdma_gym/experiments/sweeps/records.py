"""A cell's record as a file, and its metrics from that file alone."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from ofdma_gym._registry import registered_task
from ofdma_gym._user_code import is_built_in
from ofdma_gym.experiments.evaluation.measuring import measure, was_paid_otherwise, without_optima
from ofdma_gym.experiments.evaluation.rollouts import joined
from ofdma_gym.experiments.evaluation.setting import Setting
from ofdma_gym.experiments.sweeps.corrections import CORRECTIONS, COUNT
from ofdma_gym.metrics import statistics
from ofdma_gym.metrics.record import Measure, Record

_MEASURES = "measures"


def encode(setting: Setting, record: Record) -> bytes:
    """The record of a user's own task also holds its metrics, so that they open without the user's code."""
    record = without_optima(record) if was_paid_otherwise(record) else record
    arrays: dict[str, Any] = record | {COUNT: np.full(len(record["seed"]), len(CORRECTIONS))}
    if not is_built_in(setting.kind):
        measures = measure(setting.kind, setting.described, record)
        arrays[_MEASURES] = json.dumps(
            [[name, each.label, each.better, each.beside] for name, each in measures.items()]
        )
        for index, each in enumerate(measures.values()):
            arrays |= {f"{_MEASURES}.{index}.{key}": x for key, x in statistics.as_arrays(each.statistic).items()}
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def decode(file: IO[bytes]) -> Record:
    with np.load(file, allow_pickle=False) as arrays:
        record = dict(arrays)
    # The first release had neither. Where it matters for the rates, `corrections` finds the cell.
    return {COUNT: np.zeros(len(record["seed"]), int), "total_feasible_rates": record["total_rates"]} | record


def measures_of(task: str, config: Mapping[str, Any], records: Sequence[Record]) -> dict[str, Measure]:
    """The metrics that all ``records`` have, over the episodes of one after another."""
    if _MEASURES not in records[0]:
        kind = registered_task(task)
        defaults = {name: field.default for name, field in kind.config_class.model_fields.items()}
        return measure(kind, defaults | dict(config), joined(records))
    first, *others = stored = [_stored_measures(record) for record in records]
    return {
        name: each._replace(statistic=statistics.joined([own[name].statistic for own in stored]))
        for name, each in first.items()
        if all(name in own for own in others)
    }


def _stored_measures(record: Record) -> dict[str, Measure]:
    measures = {}
    for index, (name, label, better, beside) in enumerate(json.loads(str(record[_MEASURES]))):
        prefix = f"{_MEASURES}.{index}."
        arrays = {key.removeprefix(prefix): value for key, value in record.items() if key.startswith(prefix)}
        measures[name] = Measure(label, better, statistics.from_arrays(arrays), beside)
    return measures
