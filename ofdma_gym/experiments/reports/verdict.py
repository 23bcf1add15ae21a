"""An evaluation in three sentences: who is first, how the user's policy fares, and how much is left to gain."""

import math

from ofdma_gym.experiments.reports.tables import column
from ofdma_gym.experiments.results.summary import PolicyResult, Summary, counted, is_bounded


def verdict(summary: Summary) -> list[str]:
    policies = [summary[name] for name in summary.ranking]
    subject = next((policy for policy in policies if policy.kind != "baseline"), policies[0])
    return [_winner(summary, policies), _contest(summary, policies, subject), _distances(summary, subject)]


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _winner(summary: Summary, policies: list[PolicyResult]) -> str:
    (best, *others), metric = policies, summary.metrics[summary.ranked_by].label
    if not others:
        (cell,) = column(metric, [best[summary.ranked_by]])
        return f"{best.label} has a {metric} of {cell.text}{cell.interval and ' '}{cell.interval}."
    if len(summary.seeds) == 1:
        return f"{best.label} is first by {metric}, but one episode cannot show that the order holds."
    if tied := [other.label for other in others if not summary.separates(best.name, other.name)]:
        return f"{listed([best.label, *tied])} tie for first place by {metric}: these episodes do not separate them."
    failing = any(other[summary.ranked_by].value > best[summary.ranked_by].value for other in others)
    among = "among the policies that break constraints least" if failing else f"of the {len(policies)} policies"
    return f"{best.label} has the highest {metric} {among}."


def _contest(summary: Summary, policies: list[PolicyResult], subject: PolicyResult) -> str:
    """The subject against the best baseline, or else against the best of the rest."""
    others = [policy for policy in policies if policy is not subject]
    if not others:
        return "No other policy was evaluated, so nothing shows whether a simple rule does as well."
    rival = next((policy for policy in others if policy.kind == "baseline"), others[0])
    role = "the best baseline here" if subject.kind != rival.kind == "baseline" else "the best of the others"
    metric = summary.metrics[summary.ranked_by].label
    (cell,) = column(metric, [summary.difference(subject.name, rival.name, summary.ranked_by)], differences=True)
    ahead = summary.ranking.index(subject.name) < summary.ranking.index(rival.name)
    outcome = "is not clearly different from"
    if summary.separates(subject.name, rival.name):
        outcome = "beats" if ahead else "falls short of"
    details = [f"{cell.text} in {metric}" + (cell.interval and f" {cell.interval}")]
    if summary.ranked_by == "utility" and "share_of_utility_bound" in summary.metrics:
        ratio = subject["share_of_utility_bound"].value / rival["share_of_utility_bound"].value
        details[0] += f", or {ratio - 1:+.2%} in long-run rate"
    if "loss_rate" in summary.metrics:
        details.append(
            f"it loses {subject['loss_rate'].value:.2%} of the packets against {rival['loss_rate'].value:.2%}"
        )
    if min(subject.feasible, rival.feasible) < 1:
        details.append(f"it fails {1 - subject.feasible:.2%} of the frames against {1 - rival.feasible:.2%}")
    return f"{subject.label} {outcome} {role}, {rival.label}: the difference is {', and '.join(details)}."


def _distances(summary: Summary, policy: PolicyResult) -> str:
    values = {name: each.value for name, each in policy.metrics.items() if not math.isnan(each.value)}
    best = "the bounds on the optimum" if is_bounded(policy.metrics) else "the proven optimum"
    sample = "a sample of " * ("sampled" in values)
    sayings = {
        "share_of_optimum": f"reaches {{:.2%}} of {best} of {sample}the frames that it faced",
        "median_gap_db": f"needs {{:z.2f}} dB more than {best} in the median frame",
        "share_of_utility_bound": "gets {:.2%} of the bound on the long-run rate, which no policy can exceed",
        "bound_gap": "has a return {:.3g} below the bound, which no policy can exceed even if it knows the future",
    }
    parts = [saying.format(values[name]) for name, saying in sayings.items() if name in values]
    if policy.feasible < 1:
        parts.append(f"breaks a constraint in {1 - policy.feasible:.2%} of the frames")
    if parts:
        return f"{policy.label} {listed(parts)}."
    why = "No optimum is known for this reward" if summary.own_reward else "No optimum or bound was computed"
    return f"{why}, so these {counted(len(summary.seeds), 'episode')} do not show how much is left to gain."
