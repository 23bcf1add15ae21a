"""Layouts, drops and movement against brute force and their laws, and the whole against the 3GPP calibration."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ofdma_gym.channels import coupling_gains_db
from ofdma_gym.channels.scenarios import propagation
from ofdma_gym.channels.scenarios.deployments import DEPLOYMENTS
from ofdma_gym.channels.scenarios.drops import drop_into_cells, drop_users, gains_db, walk
from ofdma_gym.channels.scenarios.layouts import WRAPPING_SITES, Grid, Hall

CALIBRATION = json.loads(Path(__file__).with_name("calibration.json").read_text())
KEYS = np.random.default_rng(0).integers(2**63, size=200).astype(np.uint64)


@pytest.mark.parametrize("name", ["uma", "umi", "inh"])
def test_the_calibration_of_the_report(name):
    gains = coupling_gains_db(name, 50_000, 0, preset="calibration")
    received = 10 ** ((CALIBRATION[name]["tx_power_dbm"] + gains) / 10)
    own, noise = received.max(axis=1), 10 ** ((-174 + 9) / 10) * 20e6
    others = received.sum(axis=1) - own
    ratios = {"sinr_db": 10 * np.log10(own / (others + noise)), "sir_db": 10 * np.log10(own / others)}
    for measure, values in {"coupling_loss_db": -gains.max(axis=1), **ratios}.items():
        ours, theirs = np.percentile(values, CALIBRATION["percentiles"]), CALIBRATION[name][measure]
        in_range = (ours >= theirs["low"]) & (ours <= theirs["high"])
        assert (in_range | (abs(ours - theirs["mean"]) <= 1)).all(), measure
        assert abs(ours - theirs["mean"]).max() < (1.6 if measure == "coupling_loss_db" else 0.7), measure


def test_the_script_draws_the_calibration_and_fails_on_a_miss(tmp_path, monkeypatch, capsys):
    """A hundred users are too few to follow the companies' curves."""
    main = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "calibrate"))["main"]
    for users, status in ((20_000, 0), (100, 1)):
        monkeypatch.setattr("sys.argv", ["calibrate", "--users", str(users), "--out", str(tmp_path / "curves.png")])
        assert main() == status
    assert (tmp_path / "curves.png").stat().st_size > 10_000 and "| InH | geometry SINR |" in capsys.readouterr().out


@pytest.mark.parametrize("n_sites", WRAPPING_SITES)
def test_wrapping_makes_every_site_the_centre_of_a_lattice(n_sites):
    """The nearest copies are different lattice points, include the nearest of all, and look alike from every site."""
    grid = Grid(n_sites, 100.0)
    assert len(grid.sites_m) == n_sites
    a, b = np.indices((41, 41)).reshape(2, -1) - 20
    lattice = 100 * (a * np.exp(1j * np.pi / 6) + 1j * b)
    places = np.random.default_rng(0).uniform(-700, 700, (20, 2)) @ [1, 1j]
    copies = places[:, None] - grid.offsets_m(places)
    points = abs(copies[..., None] - lattice).argmin(axis=2)
    np.testing.assert_allclose(copies, lattice[points], atol=1e-6)
    assert all(len(set(row)) == n_sites for row in points)
    np.testing.assert_allclose(abs(grid.offsets_m(places)).min(axis=1), abs(places[:, None] - lattice).min(axis=1))
    seen = np.sort(abs(grid.offsets_m(grid.sites_m + 13 + 7j)), axis=1)
    np.testing.assert_allclose(seen, seen[[0] * n_sites])


def test_nineteen_sites_wrap_as_the_nearest_of_seven_copies():
    grid = Grid(19, 500.0)
    assert abs(grid.sites_m) / 500 == pytest.approx([0] + [1] * 6 + [3**0.5] * 6 + [2] * 6)
    shifts = np.append(0, 500 * (4 + 3**0.5 * 1j) * np.exp(1j * np.pi * (np.arange(6) / 3 + 1 / 6)))
    places = grid.points(KEYS[:1], 500, 35.0)[0]
    brute = abs(places[:, None, None] - grid.sites_m[:, None] - shifts).min(axis=2)
    np.testing.assert_allclose(abs(grid.offsets_m(places)), brute)
    assert 35 <= brute.min() < 50 and stats.chisquare(np.bincount(brute.argmin(axis=1))).pvalue > 0.01


def test_the_office_is_the_reports():
    hall = Hall(12, 20.0)
    assert set(hall.sites_m) == {x + 1j * y for x in range(10, 120, 20) for y in (15, 35)}
    places = hall.points(KEYS, 20, 0.0).ravel()
    assert min(stats.kstest(part, "uniform").pvalue for part in (places.real / 120, places.imag / 50)) > 0.01
    assert abs(hall.offsets_m(hall.points(KEYS, 20, 6.0))).min() >= 6
    np.testing.assert_allclose(hall.offsets_m(np.array(125 - 3j)), 115 + 3j - hall.sites_m)


def test_a_drop_has_its_buildings_and_cars():
    town, country = (drop_users(DEPLOYMENTS[name], KEYS, 40) for name in ("uma", "rma"))
    assert (town.indoor.mean(), country.indoor.mean()) == pytest.approx((0.8, 0.5), abs=0.02)
    floors = np.bincount(np.rint((town.heights_m[town.indoor] - 1.5) / 3).astype(int)) / town.indoor.sum()
    np.testing.assert_allclose(floors, [sum(0.2 / n for n in range(max(f, 4), 9)) for f in range(1, 9)], atol=0.015)
    assert (town.heights_m[~town.indoor] == 1.5).all() and not town.penetration_db[~town.indoor].any()
    assert town.penetration_db[town.indoor].mean() == pytest.approx((12.698 + 26.85) / 2 + 0.5 * 25 / 3, abs=0.4)
    assert (country.heights_m == 1.5).all()
    assert stats.kstest(country.penetration_db[~country.indoor], "norm", (9, 5)).pvalue > 0.01
    assert country.penetration_db[country.indoor].mean() == pytest.approx(10.235 + 0.5 * 10 / 3, abs=0.3)


def test_a_gain_worked_by_hand():
    """Outdoors, 250 m along a boresight without line of sight: 118.208 dB of loss, and 5.370 degrees of depression.

    The element has 8 - 12 (5.370 / 65)**2 = 7.918 dBi there, and the column, tilted 12 degrees, 4.740 dB.
    """
    deployment = replace(DEPLOYMENTS["uma"], n_cells=3, indoor_share=0.0)
    link = {"offsets_m": 250 * np.exp(1j * np.pi / 6), "line_of_sight": False, "shadows": 0.5}
    user = drop_users(deployment, KEYS[:1], 1)._replace(**{name: np.full((1, 1, 1), x) for name, x in link.items()})
    front = 7.918 + 4.740 - 118.208 - 0.5 * 6
    np.testing.assert_allclose(gains_db(deployment, user)[0, 0], [front, *[front - 7.918 - 22] * 2], atol=0.01)


@pytest.mark.parametrize("name", ["umi", "inh"])
def test_users_dropped_into_cells_are_like_those_who_attach_there_by_chance(name):
    deployment, cells = replace(DEPLOYMENTS[name], n_cells=9), np.array([0, 0, 0, 4, 8, 8])
    users, gains = drop_into_cells(deployment, KEYS, cells)
    np.testing.assert_allclose(gains, gains_db(deployment, users), atol=1e-3)
    assert (gains.argmax(axis=2) == cells).all()
    free = gains_db(deployment, drop_users(deployment, KEYS[:1], 6000))[0]
    for cell in (0, 8):
        assert (
            stats.ks_2samp(gains[:, cells == cell, cell].ravel(), free[free.argmax(axis=1) == cell, cell]).pvalue > 0.01
        )


def test_walking_users_keep_to_a_line_and_their_shadowing_decorrelates_with_distance():
    deployment = replace(DEPLOYMENTS["uma"], n_cells=21, indoor_share=0.3, site_distance_m=150.0)
    first = users = drop_users(deployment, KEYS, 20)
    for step in range(5):
        users = walk(deployment, users, KEYS, step, 3.0)
    moved = users.places_m - first.places_m
    np.testing.assert_allclose(abs(moved), 15)
    assert stats.kstest(np.angle(moved).ravel(), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert users.shadows.std() == pytest.approx(1, abs=0.02)
    inside, clear = np.broadcast_arrays(first.indoor[..., None], first.line_of_sight)
    for links, metres in ((inside, 7), (~inside & clear, 37), (~inside & ~clear, 50)):
        kept = np.corrcoef(first.shadows[links], users.shadows[links])[0, 1]
        assert kept == pytest.approx(np.exp(-15 / metres), abs=0.03)


def test_path_loss_follows_a_walking_user():
    """A column of one element and no shadowing leave the path loss and the element's pattern."""
    deployment = replace(DEPLOYMENTS["umi"], n_cells=21, indoor_share=0.0, shadowing_db=0.0, antenna_elements=1)
    users = walk(deployment, drop_users(deployment, KEYS[:1], 200), KEYS[:1], 0, 40.0)
    near = abs(users.places_m) < 200
    ground, aside = abs(users.places_m[near]), np.angle(users.places_m[near] / np.exp(1j * np.pi / 6), deg=True)
    element = 8 - np.minimum(12 * (aside**2 + np.degrees(np.arctan(8.5 / ground)) ** 2) / 65**2, 30)
    loss = propagation.path_loss_db("umi", users.line_of_sight[near][:, 0], ground, 10, 1.5, 3.5)
    assert near.sum() > 50
    np.testing.assert_allclose(gains_db(deployment, users)[near][:, 0], element - loss, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("umma", 5, 0), {}, "did you mean 'uma'"),
        (("uma", 0, 0), {}, "n_users must be a whole number"),
        (("uma", 5, -1), {}, "seed must be a whole number"),
        (("uma", 5, 0), {"tx_power_dbm": 40}, "unknown option 'tx_power_dbm'"),
        (("uma", 5, 0), {"preset": "paper"}, "unknown preset"),
        (("rma", 5, 0), {"preset": "calibration"}, "preset='calibration' contradicts scenario='rma'"),
        (("uma", 5, 0), {"n_cells": 7}, "n_cells must be one of 3, 9, 12, 21"),
        (("rma", 5, 0), {"carrier_ghz": 60}, "carrier_ghz must be 0.5 to 30 under scenario='rma'"),
        (("uma", 5, 0), {"site_distance_m": 50}, "min_distance_m must be at most half of site_distance_m"),
    ],
)
def test_a_wrong_argument_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        coupling_gains_db(*arguments, **options)


def test_options_win_over_the_preset_and_one_without_effect_is_named():
    usual = coupling_gains_db("inh", 4, 1, n_cells=6)
    assert usual.shape == (4, 6)
    with pytest.warns(UserWarning, match="indoor_share has no effect"):
        same = coupling_gains_db("inh", 4, 1, n_cells=6, preset="calibration", carrier_ghz=3.5, indoor_share=0.5)
    np.testing.assert_array_equal(same, usual)
