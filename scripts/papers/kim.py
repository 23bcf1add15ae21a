"""Kim et al., Figs. 2 and 3: the optimum, the LP method, and the methods of Wong et al. and of Rhee and Cioffi."""

import csv
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from papers.common import Claim, new_figure, save
from scipy import stats

from ofdma_gym._arrays import Floats
from ofdma_gym.baselines import solve
from ofdma_gym.problems import Problem

LABELS = {
    "exact": "optimum (IP)",
    "lp": "LP method",
    "wong": "Wong et al.",
    "rhee": "Rhee and Cioffi",
    "rhee_loaded": "Rhee and Cioffi, then bit loading",
}
STYLES = {"exact": "k-o", "lp": "C0--s", "wong": "C3:x", "rhee": "C3:x", "rhee_loaded": "C2-.+"}
CLOSE_DB, CLOSE_SHARE, CONSIDERABLY = 0.3, 0.97, 1.1  # our reading of the paper's words

Curves = dict[str, Floats]  # solver -> objectives [points, draws]


def run(out: Path, quick: bool) -> list[Claim]:
    draws = 4 if quick else 100
    return [
        *_margin_adaptive(out, [2, 4, 8] if quick else [2, 3, 4, 5, 6, 7, 8], draws),
        *_rate_adaptive(out, [30, 40] if quick else [25, 30, 35, 40, 45, 50], draws),
        _same_optima(1 if quick else 10),
        _unequal_users(draws),
    ]


def _problems(task: str, draws: int, **options: Any) -> list[Problem]:
    env: Any = gymnasium.make(f"ofdma/{task}-v0", preset="paper", **options).unwrapped
    problems = []
    for seed in range(draws):
        env.reset(seed=seed)
        problems.append(env.problem)
    return problems


def _objectives(name: str, problems: list[Problem]) -> Floats:
    solutions = [solve(problem, name) for problem in problems]
    expected = ("optimal",) if name == "exact" else ("optimal", "feasible")
    if any(solution.status not in expected for solution in solutions):
        raise RuntimeError(f"{name} did not end as {' or '.join(expected)} on every draw")
    return np.array([solution.objective for solution in solutions])


def _curves(names: list[str], points: list[list[Problem]]) -> Curves:
    return {name: np.array([_objectives(name, problems) for problems in points]) for name in names}


def _publish(out: Path, name: str, x: list[int], means: Curves, x_label: str, y_label: str) -> None:
    figure, (axis,) = new_figure()
    for solver, values in means.items():
        axis.plot(x, values, STYLES[solver], label=LABELS[solver], fillstyle="none")
    axis.set(xlabel=x_label, ylabel=y_label)
    axis.legend()
    save(figure, out, name)
    with (out / f"{name}.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[x_label, *means], *np.column_stack([x, *means.values()]).round(3)])


def _span(values: Floats, unit: str, digits: int = 2) -> str:
    return f"{values.min():.{digits}f} to {values.max():.{digits}f}{unit}"


def _margin_adaptive(out: Path, users: list[int], draws: int) -> list[Claim]:
    powers = _curves(["exact", "lp", "wong"], [_problems("MinPower", draws, n_users=k) for k in users])
    means = {name: 10 * np.log10(values.mean(axis=1)) for name, values in powers.items()}
    _publish(out, "kim_fig2", users, means, "users", "mean total power (dB over the noise)")
    optimum, lp, wong = means["exact"], means["lp"] - means["exact"], means["wong"] - means["exact"]
    lead = 10 * np.log10(powers["wong"] / powers["lp"]).mean(axis=0)  # the same seed at each K is one sample
    margin = stats.t.ppf(0.975, draws - 1) * stats.sem(lead)
    return [
        Claim(
            "Fig. 2: power falls as users are added",
            "it falls from 2 users to 8",
            ", ".join(f"{power:.2f} dB at K={k}" for k, power in zip(users, optimum, strict=True)),
            bool((np.diff(optimum) < 0).all()),
        ),
        Claim("Fig. 2: the LP method against the optimum", "close", _span(lp, " dB above"), bool(lp.max() <= CLOSE_DB)),
        Claim(
            "Fig. 2: the optimum needs less power than Wong et al.",
            "less",
            f"Wong et al. are {_span(wong, ' dB above')}",
            bool(wong.min() > 0),
        ),
        Claim(
            "Fig. 2: the LP method needs less power than Wong et al.",
            "less",
            f"Wong et al. minus the LP method: {lead.mean():+.3f} +- {margin:.3f} dB (95%, paired)",
            bool(lead.mean() > margin),
        ),
    ]


def _rate_adaptive(out: Path, budgets_db: list[int], draws: int) -> list[Claim]:
    points = [_problems("MaxMinRate", draws, power_budget=10 ** (budget / 10)) for budget in budgets_db]
    rates = _curves(["exact", "lp", "rhee", "rhee_loaded"], points)
    means = {name: values.mean(axis=1) for name, values in rates.items()}
    _publish(out, "kim_fig3", budgets_db, means, "total power (dB over the noise)", "mean smallest rate (bits)")
    share, lead = means["lp"] / means["exact"], means["lp"] / means["rhee"]
    return [
        Claim(
            "Fig. 3: the LP method against the optimum",
            "close",
            _span(100 * share, "% of its smallest rate", 1),
            bool(share.min() >= CLOSE_SHARE),
        ),
        Claim(
            "Fig. 3: the LP method against Rhee and Cioffi",
            "considerably better",
            ", ".join(f"{ratio:.2f} times at {budget} dB" for budget, ratio in zip(budgets_db, lead, strict=True)),
            bool(lead.min() > 1 and np.median(lead) >= CONSIDERABLY),
        ),
        Claim(
            "The assignment of Rhee and Cioffi with the best bits, against the optimum",
            "not studied",
            _span(100 * means["rhee_loaded"] / means["exact"], "% of its smallest rate", 1),
            None,
        ),
    ]


def _same_optima(draws: int) -> Claim:
    """The curves come from `exact`, which is far faster than the paper's IP; this shows that they are the IP's."""
    problems = _problems("MinPower", draws, n_users=8) + _problems("MaxMinRate", draws)
    difference = np.abs(_objectives("ip", problems) / _objectives("exact", problems) - 1).max()
    measured = f"ip and exact differ by at most {difference:.0e} on {draws} draws of each problem"
    return Claim("Section III: the IP gives the optimum", "optimal", measured, bool(difference <= 1e-6))


def _unequal_users(draws: int) -> Claim:
    problems = _problems("MinPower", draws, n_users=8, user_offsets_db=np.linspace(-15, 15, 8))
    excess = 10 * np.log10(_objectives("lp", problems).mean() / _objectives("exact", problems).mean())
    return Claim("The LP method with 8 users spread over 30 dB", "not studied", f"{excess:.2f} dB above", None)
