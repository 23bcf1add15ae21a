"""The tables of an evaluation."""

from collections.abc import Sequence

from ofdma_gym.experiments.reports.tables import Cell, Table, column, metric_column, pairs
from ofdma_gym.experiments.results.summary import Summary, with_failures


def metrics_table(summary: Summary, metrics: Sequence[str] | None = None, *, ranks: bool = False) -> Table:
    """Policies by rank. The main table, of no named ``metrics``, ends with the time per decision."""
    policies = [summary[name] for name in summary.ranking]
    rows = [policy.metrics for policy in policies]
    header, columns = ["policy"], [[Cell(policy.label) for policy in policies]]
    for metric in with_failures(metrics or summary.headlines, summary.metrics, rows):
        header.append(summary.metrics[metric].label)
        columns.append(metric_column(metric, header[-1], rows))
    if ranks:
        header.append("rank")
        places = summary.ranks.values()
        columns.append(
            [Cell(f"{best}") if best == worst else Cell(f"{best} to {worst}", "tie") for best, worst in places]
        )
    if not metrics:
        header.append("ms per decision")
        columns.append([Cell(f"{float(f'{policy.ms_per_decision:.3g}'):g}") for policy in policies])
    return Table(header, list(zip(*columns, strict=True)))


def differences_table(summary: Summary) -> Table:
    """Each policy minus the first of the ranking."""
    (best, *others), rows = summary.ranking, [policy.metrics for policy in summary.policies.values()]
    header, columns = ["policy"], [[Cell(summary[name].label) for name in others]]
    for metric in with_failures(summary.headlines, summary.metrics, rows):
        header.append(summary.metrics[metric].label)
        columns.append(
            column(header[-1], [summary.difference(name, best, metric) for name in others], differences=True)
        )
    return Table(header, list(zip(*columns, strict=True)))


def policies_table(summary: Summary) -> Table:
    columns = {
        "policy": lambda policy: policy.name,
        "kind": lambda policy: policy.kind,
        "action mode": lambda policy: policy.action_mode,
        "power and bits": lambda policy: "its own" if policy.action_mode == "full" else "by the environment",
        "warm start": lambda policy: policy.warm_start,
        "training runs": lambda policy: policy.runs > 1 and policy.runs,
        "options": lambda policy: pairs(policy.options),
        "wrappers": lambda policy: ", ".join(policy.wrappers),
        "digest of the weights": lambda policy: policy.digest and policy.digest[:16],
    }
    texts = {name: [str(read(policy) or "") for policy in summary.policies.values()] for name, read in columns.items()}
    texts = {name: cells for name, cells in texts.items() if any(cells)}
    return Table(list(texts), [list(map(Cell, row)) for row in zip(*texts.values(), strict=True)], keys=len(texts))
