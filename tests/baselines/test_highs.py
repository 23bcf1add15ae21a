from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from scipy import sparse

from ofdma_gym.baselines import solve
from ofdma_gym.baselines.highs import minimise
from ofdma_gym.problems import MultiCell

KNAPSACK = ([-6.0, -5.0, -4.0], sparse.csr_array([[5.0, 4.0, 4.0]]), -np.inf, 8.0)


def test_an_integer_programme_is_proven_in_silence(capfd):
    outcome = minimise(*KNAPSACK, start=np.array([1.0, 0.0, 0.0]))
    assert outcome.x.tolist() == [0, 1, 1]
    assert outcome.bound == pytest.approx(-9)
    assert capfd.readouterr() == ("", "")


def test_a_relaxation_gives_its_value_and_prices():
    outcome = minimise(*KNAPSACK, integer=False)
    assert outcome.x == pytest.approx([0.8, 1, 0])
    assert outcome.bound == pytest.approx(-9.8)
    assert outcome.row_prices == pytest.approx([-1.2])


@pytest.mark.parametrize("matrix", [sparse.csr_array([[2.0, 2.0]]), sparse.csr_array((1, 0))])
def test_infeasibility_is_proven(matrix):
    outcome = minimise(np.ones(matrix.shape[1]), matrix, 3.0, 3.0)
    assert outcome.infeasible and outcome.x is None and outcome.bound is None


def test_no_time_proves_nothing():
    outcome = minimise(*KNAPSACK, time_limit=0)
    assert not outcome.infeasible and outcome.x is None and outcome.bound is None


def test_a_wrong_option_is_named():
    with pytest.raises(ValueError, match="presolv="):
        minimise(*KNAPSACK, presolv="off")


@pytest.mark.parametrize("turns", [("ours", "theirs", "ours", "theirs"), ("theirs", "ours", "theirs")])
def test_a_users_model_keeps_its_own_number_of_threads(turns):
    problem = MultiCell(
        np.random.default_rng(0).random((4, 2, 2)) + np.eye(2)[[0, 0, 1, 1], :, None], [0, 0, 1, 1], [1] * 4, 1
    )

    def ours():
        return minimise(*KNAPSACK).bound == pytest.approx(-9) and solve(problem).status == "optimal"

    def theirs():
        model = highspy.Highs()
        model.setOptionValue("threads", 2)
        model.maximize(model.addVariable(0, 5))
        return model.getObjectiveValue() == 5

    with ThreadPoolExecutor(1) as program:  # a thread in which HiGHS has never run
        assert all(program.submit({"ours": ours, "theirs": theirs}[turn]).result() for turn in turns)
