"""A sweep's table: a row for each point of the grid and each policy."""

from collections.abc import Sequence

from ofdma_gym.experiments.reports.tables import Cell, Table, metric_column, option_label, plain
from ofdma_gym.experiments.results.summary import with_failures
from ofdma_gym.experiments.sweeps.results import SweepResults


def sweep_table(sweep: SweepResults, metrics: Sequence[str] | None = None) -> Table:
    grid, points = sweep.manifest.grid, sweep.manifest.points
    places = [(point, policy) for point in range(len(points)) for policy in sweep.manifest.policies]
    rows = [sweep.estimates_at(*place) for place in places]
    header = [*map(option_label, grid), "policy"]
    columns = [[Cell(plain(points[point].values[name])) for point, _ in places] for name in grid]
    columns.append([Cell(sweep.policy_labels[policy]) for _, policy in places])
    for metric in with_failures(metrics or sweep.main_metrics, sweep.metrics, rows):
        header.append(sweep.metrics[metric].label)
        columns.append(metric_column(metric, header[-1], rows))
    return Table(header, list(zip(*columns, strict=True)), keys=len(grid) + 1)
