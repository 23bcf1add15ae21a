import csv
import json
import re
import runpy
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ofdma_gym.experiments import Estimate, evaluate, load_evaluation, load_sweep, render
from ofdma_gym.experiments.reports.tables import Cell, Table, column

ROOT = Path(__file__).parents[2]
SMALL = {"n_users": 3, "n_subcarriers": 6, "n_frames": 3}
ODD_NAMES = ["<i>R&D</i> 100%", '=1+1, "$a_{b$"', "../up [bold]\\x #~^"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results") / "out"
    policies = dict(zip(ODD_NAMES, ["exact", "round_robin", "max_snr"], strict=True))
    return evaluate("MinPower", policies, options=SMALL, episodes=3, out=folder, progress=False), folder


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_self_contained_and_names_stay_text(saved):
    page = Page(saved[1] / "report.html")
    assert set(ODD_NAMES) <= set(page.texts)
    assert not page.tags & {"i", "script", "link"}
    assert len(page.links) >= 3
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    written = {path.name for path in saved[1].parent.rglob("*")}
    assert written == {"out", "episodes.csv", "summary.json", "report.html"}


def test_the_csv_has_a_row_for_each_policy_and_episode_and_no_formula(saved):
    result, folder = saved
    with (folder / "episodes.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:3] == ["policy", "seed", "return"]
    assert [row["policy"] for row in rows[::3]] == [ODD_NAMES[0], "'" + ODD_NAMES[1], ODD_NAMES[2]]
    assert [int(row["seed"]) for row in rows] == result.seeds * 3
    assert [float(row["return"]) for row in rows] == [row["return"] for row in result.rows()]
    assert rows[-1]["median_gap_db"] == ""


def test_the_summary_is_strict_json_and_opens_again(saved):
    result, folder = saved
    content = json.loads((folder / "summary.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert (content["format"], content["configuration"]["n_users"]) == (1, 3)
    assert content["versions"]["numpy"] == np.__version__
    assert content["policies"][ODD_NAMES[2]]["metrics"]["median_gap_db"][0] is None
    again = load_evaluation(folder)
    assert (str(again), again.latex()) == (str(result), result.latex())
    value, low, high = again.difference(*ODD_NAMES[:2])
    assert result.difference(*ODD_NAMES[1::-1]) == (-value, -high, -low)


def test_latex_escapes_names(saved):
    table = saved[0].latex()
    assert r"\textless{}i\textgreater{}R\&D\textless{}/i\textgreater{} 100\% &" in table
    assert r"\$a\_\{b\$" in table
    assert r"{[}bold]\textbackslash{}x \#\textasciitilde{}\textasciicircum{}" in table
    rows = [line for line in table.splitlines() if line.endswith(r"\\")]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {7}


def test_earlier_results_are_kept_and_refused_before_any_work(saved):
    result, folder = saved
    before = (folder / "summary.json").read_bytes()
    with pytest.raises(FileExistsError, match="set overwrite"):
        evaluate("SumRate", [pytest.fail], out=folder)
    with pytest.raises(FileExistsError):
        result.save(folder)
    assert (folder / "summary.json").read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"), [('{"format": 99}', "upgrade ofdma-gym"), ("[1]", "is not a summary"), ("{", "not valid")]
)
def test_other_files_are_told_from_summaries(tmp_path, content, message):
    (tmp_path / "summary.json").write_text(content)
    with pytest.raises(ValueError, match=message):
        load_evaluation(tmp_path)


def test_numbers_are_shown_in_the_unit_of_their_label():
    assert column("share (%)", [Estimate(0.5, 0.25, np.nan)]) == [Cell("50.00", "[25.00, n/a]")]
    assert column("utility", [Estimate(-2e-9, np.nan, np.nan)]) == [Cell("-2.00e-09")]
    cells = column("return", [Estimate(2, 1, 3), Estimate(20, -10, 30)], differences=True)
    assert cells == [Cell("+2.00", "[+1.00, +3.00]", strong=True), Cell("+20.0", "[-10.0, +30.0]")]


def test_a_wide_table_goes_on_in_blocks(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    text = Table(["policy", "one", "two"], [[Cell("apd"), Cell("1", "[0.5, 1.5]"), Cell("2", "[1.5, 2.5]")]]).text()
    assert [block.split()[-4:] for block in text.split("\n\n")] == [
        ["apd", "1", "[0.5,", "1.5]"],
        ["apd", "2", "[1.5,", "2.5]"],
    ]


def test_results_of_the_first_release_still_open():
    result = load_evaluation(ROOT / "tests/stored/summary.json")
    assert result.ranking[0] == "exact"
    assert result["round_robin"]["return"].value == pytest.approx(np.mean(result["round_robin"].episodes["return"]))
    assert result.figures()
    stored = load_sweep(ROOT / "tests/stored/sweep")
    with (ROOT / "tests/stored/sweep/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    for name in ("n_users", "seed", "return", "share_of_optimum", "jain"):
        assert [row[name] for row in stored.rows()] == pytest.approx([float(row[name]) for row in rows])


def test_the_example_writes_a_table_and_figures(tmp_path):
    runpy.run_path(str(ROOT / "examples/paper_figures.py"))["main"](tmp_path, episodes=2, n_frames=2)
    assert "\\begin{tabular}" in (tmp_path / "table.tex").read_text("utf-8")
    figure = (tmp_path / "trade_off.pdf").read_bytes()
    assert figure.startswith(b"%PDF")
    assert b"/Type3" not in figure


def test_render_writes_an_animation_once(tmp_path):
    path = render("SumRate", tmp_path / "new" / "frames.gif", "apd", options=SMALL, frames=2, progress=False)
    with Image.open(path) as image:
        assert image.n_frames == 2
    with pytest.raises(FileExistsError):
        render("SumRate", path, options=SMALL)


@pytest.mark.parametrize(
    ("options", "shown", "hidden"),
    [
        ({"scenario": "umi", "interference_load": 0.5}, {"site_distance_m"}, {"cell_radius_m", "path_loss_exponent"}),
        ({"snr_db": 10}, {"cell_radius_m", "power when feasible (dB)"}, {"site_distance_m"}),
    ],
)
def test_a_report_has_the_units_and_options_of_its_channel(tmp_path, options, shown, hidden):
    result = evaluate("MaxMinRate", ["lp"], options=SMALL | options, episodes=2, optimum=False, progress=False)
    result.save(tmp_path / "out")
    texts, budget = set(Page(tmp_path / "out" / "report.html").texts), "scenario" in options
    rates = {
        "cell throughput (Mbit/s)",
        "5th-percentile user throughput (Mbit/s)",
        "cell spectral efficiency (bit/s/Hz)",
    }
    assert shown | rates <= texts and not hidden & texts
    assert ("power_dbm" in result.headlines) == ("total power when feasible (dBm)" in texts) == budget
    assert ("scenario umi" in str(result)) == ("interfere at 50% of full power" in str(result)) == budget
    curve = result.figures()["user_rates"].axes[0]
    spacing_mhz = 20 / 6 if budget else 0.075
    assert curve.get_xlabel() == "user throughput (Mbit/s)"
    assert curve.lines[0].get_xdata()[-1] == pytest.approx(np.max(result["lp"].user_rates) * spacing_mhz)
