import numpy as np
import pytest
from scipy import stats

from ofdma_gym.channels.geometry import hexagon_points
from ofdma_gym.channels.hexagons import Hexagons, station_sites
from ofdma_gym.channels.options import ChannelOptions

KEYS = np.random.default_rng(0).integers(2**63, size=300).astype(np.uint64)
CELLS = np.arange(7).repeat(2)


def started(keys=KEYS, **options):
    channel = Hexagons(ChannelOptions(n_users=14, n_subcarriers=4, **options), CELLS, 7)
    channel.start(keys)
    return channel


def test_stations_form_a_lattice_nearest_first():
    sites = station_sites(19)
    assert np.abs(sites) == pytest.approx([0] + [3**0.5] * 6 + [3] * 6 + [12**0.5] * 6)
    apart = np.abs(sites[:, None] - sites)
    assert apart[~np.eye(19, dtype=bool)].min() == pytest.approx(3**0.5)
    assert np.isclose(apart, 3**0.5).sum(axis=1).tolist() == [6] * 7 + [4] * 6 + [3] * 6


@pytest.mark.parametrize("keep_out", [1e-9, 0.1, 0.86])
def test_points_match_rejection_sampling_from_a_square(keep_out):
    x, y = np.random.default_rng(1).uniform(-1, 1, (2, 100_000))
    plain = (x + 1j * y)[(abs(y) <= 3**0.5 / 2) & (abs(y) <= 3**0.5 * (1 - abs(x))) & (np.hypot(x, y) >= keep_out)]
    points = hexagon_points(KEYS, 20, keep_out).ravel()
    assert keep_out <= np.abs(points).min() <= np.abs(points).max() <= 1
    for view in (np.real, np.imag, np.abs, np.angle):
        assert stats.ks_2samp(view(points), view(plain)).pvalue > 1e-3


def test_mean_gains_follow_the_link_budget():
    channel = started(shadowing_db=0, path_loss_exponent=4, user_offsets_db=(0, 3))
    distance_m = np.abs(channel.positions_m[:, :, None] - 500 * station_sites(7))
    assert (distance_m.argmin(axis=2) == CELLS).all()
    noise_dbm = -174 + 10 * np.log10(4 * 75e3) + 9
    expected = 30 - 128.1 - 40 * np.log10(distance_m / 1000) - noise_dbm + np.tile([0, 3], 7)[:, None]
    np.testing.assert_allclose(10 * np.log10(channel.means), expected, atol=1e-9)


def test_every_link_fades_on_its_own():
    channel = started(fading="independent")
    fading = (channel.gains(0) / channel.means[..., None])[..., 0].reshape(len(KEYS), -1)
    assert stats.kstest(fading.ravel(), "expon").pvalue > 1e-3
    assert np.abs(np.corrcoef(fading.T) - np.eye(98)).max() < 0.35


def test_shadowing_leaves_the_own_station_strongest_and_the_users_in_place():
    plain, shadowed = started(shadowing_db=0), started(shadowing_db=8)
    assert (shadowed.means.argmax(axis=2) == CELLS).all()
    assert (shadowed.positions_m == plain.positions_m).all()
    assert np.std(10 * np.log10(shadowed.means / plain.means)) == pytest.approx(8, abs=0.5)


def test_redraws_do_not_depend_on_the_batch():
    options = {"min_distance_m": 300, "shadowing_db": 10}
    np.testing.assert_array_equal(started(KEYS[5:6], **options).gains(0)[0], started(KEYS[:9], **options).gains(0)[5])
