"""Cells in a trace: one cell for single-cell tasks, and the right station for each user of several."""

import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
import scipy.io

from ofdma_gym.channels import load_trace
from ofdma_gym.cli.parsing import settings

pytestmark = pytest.mark.filterwarnings("error:.*(cell|station)")

OWN = np.array([2, 0, 1, 0, 2])
GAINS = np.random.default_rng(5).uniform(1, 2, (2, 5, 3, 4))
GAINS[:, range(5), OWN] *= 100


def problem(channel, task="MultiCell", **options):
    env = gym.make(f"ofdma/{task}-v0", channel=channel, trace_scale="none", n_frames=2, **options)
    env.reset(seed=0)
    return pickle.loads(pickle.dumps(env)).unwrapped.problem


def assert_served_by_their_own(found):
    order = np.argsort(OWN, kind="stable")
    np.testing.assert_array_equal(found.gains, GAINS[0, order])
    np.testing.assert_array_equal(found.cells, OWN[order])


def table(path, gains, column="note", cell=lambda k, c: ""):
    rows = [f"{t},{k},{c + 11},{n},{gain},{cell(k, c)}" for (t, k, c, n), gain in np.ndenumerate(gains)]
    path.write_text("\n".join([f"frame,user,cell,subcarrier,gain,{column}", *rows]))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", lambda path: np.savez(path, gains=GAINS, serving_cell=OWN)),
        ("a.mat", lambda path: scipy.io.savemat(path, {"G": GAINS, "servingBS": OWN + 1.0})),
        ("a.csv", lambda path: table(path, GAINS, "Serving cell", lambda k, c: OWN[k] + 11)),
        ("a.csv", lambda path: table(path, GAINS, "is_serving", lambda k, c: int(c == OWN[k]))),
    ],
)
def test_users_get_the_stations_that_the_file_names(tmp_path, name, save):
    save(path := tmp_path / name)
    with pytest.warns(UserWarning, match="sorted by their serving cells.*trace_users='1,3,2,0,4'"):
        assert_served_by_their_own(problem(path))
    assert_served_by_their_own(problem(path, trace_users="1,3,2,0,4"))
    assert load_trace(path).digest == load_trace(GAINS).digest
    with pytest.warns(UserWarning, match="other cells than the trace names"):
        assert problem(path, cell_sizes=[1, 1, 3]).cells.tolist() == [0, 1, 2, 2, 2]


def test_other_serving_cells_give_another_digest(tmp_path):
    digests = []
    for serving in ([0, 0, 1, 1, 2], [0, 1, 1, 1, 2]):
        np.savez(path := tmp_path / "a.npz", gains=GAINS, serving_cell=serving)
        digests.append(load_trace(path, gym.make("ofdma/MultiCell-v0", channel=path).unwrapped.config).digest)
    assert load_trace(GAINS).digest == digests[0] != digests[1]


@pytest.mark.parametrize("selection", [{}, {"trace_users": "0:5"}])
def test_the_remedy_for_unsorted_users_gives_each_its_strongest_station(selection):
    with pytest.warns(UserWarning, match="cell by cell") as caught:
        assert problem(GAINS, **selection).cells.tolist() == [0, 0, 1, 1, 2]
    sizes, users = re.search(r"set (\S+) and sort the users with (\S+)\.", str(caught[0].message)).groups()
    assert_served_by_their_own(problem(GAINS, **settings([sizes, users.replace("'", "")])))


def test_one_cell_serves_both_kinds_of_task(tmp_path):
    table(path := tmp_path / "a.csv", GAINS[:, :, :1])
    np.testing.assert_array_equal(problem(path, "SumRate").gains, GAINS[0, :, 0])
    np.testing.assert_array_equal(problem(path).gains, GAINS[0, :, :1])
    np.testing.assert_array_equal(problem(GAINS, "SumRate", trace_cells="2:3").gains, GAINS[0, :, 2])


def test_a_single_cell_task_says_how_to_take_one_antenna():
    with pytest.raises(ValueError, match="trace_axes='frames,users,0,subcarriers'"):
        problem(GAINS, "SumRate")
