"""A report as one HTML file that needs nothing else: no script, no font, no request."""

import base64
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from ofdma_gym.envs.config import OF_A_SCENARIO, OF_THE_PLAIN_CELL
from ofdma_gym.experiments.reports.plotting import Plot, rendered
from ofdma_gym.experiments.reports.tables import Table, plain

_PIXELS_PER_INCH = 150


class Section(NamedTuple):
    heading: str
    text: Iterable[str] = ()
    tables: Iterable[Table] = ()
    plots: Iterable[Plot] = ()
    facts: Mapping[str, Any] = {}
    prominent: bool = False


def page(title: str, subtitle: str, sections: Iterable[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "svg": lambda plot: base64.b64encode(rendered(plot.figure, "svg")).decode(),
        "pixels": lambda plot: round(plot.figure.get_figwidth() * _PIXELS_PER_INCH),
        "plain": plain,
    }
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(title=title, subtitle=subtitle, sections=sections)


def shown_options(configuration: Mapping[str, Any], on_trace: bool) -> dict[str, Any]:
    """Without those of another kind of channel, whose defaults a reader would take for the setting."""
    hidden = [name for name in configuration if name.startswith("trace_") and not on_trace]
    if "scenario" in configuration:
        hidden += OF_THE_PLAIN_CELL if configuration["scenario"] else OF_A_SCENARIO
    return {name: value for name, value in configuration.items() if name not in hidden}
