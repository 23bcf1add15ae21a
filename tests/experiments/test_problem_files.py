import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from ofdma_gym import problems
from ofdma_gym.experiments.problem_files import load_problem

CASES = Path(__file__).parents[1] / "baselines" / "optima.jsonl"
GAINS = np.array([[1.5, 20.25, 3], [4, 0.5, 6]])
ARGS = {"gains": GAINS.tolist(), "demands": [2, 1], "level_powers": [1, 3, 7]}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(document, name="p.json"):
    Path(name).write_text(json.dumps(document))
    return name


def test_each_kind_of_problem_loads_from_its_line():
    lines = {case["problem"]: (n, case) for n, case in enumerate(map(json.loads, CASES.read_text().splitlines()), 1)}
    assert len(lines) == 7
    for name, (line, case) in lines.items():
        problem, matrix = load_problem(CASES, line=line), "costs" if name == "SingleModulation" else "gains"
        assert type(problem) is getattr(problems, name)
        np.testing.assert_array_equal(getattr(problem, matrix), case["args"][matrix])


def test_arguments_win_over_the_file_whose_keys_may_have_capitals():
    path = write({"Problem": "minpower", "note": "mine", "Args": {key.title(): value for key, value in ARGS.items()}})
    assert load_problem(path).demands.tolist() == [2, 1]
    assert load_problem(path, demands=3).demands.tolist() == [3, 3]


def test_a_matrix_in_any_format_is_users_by_subcarriers_and_unscaled():
    np.save("g.npy", GAINS)
    np.save("frames.npy", [2 * GAINS, GAINS])
    np.savetxt("g.csv", GAINS, delimiter=",")
    scipy.io.savemat("g.mat", {"H": 1j * np.sqrt(GAINS).T})
    Path("long.csv").write_text(
        "user,subcarrier,gain" + "".join(f"\n{k},{n},{g}" for (k, n), g in np.ndenumerate(GAINS))
    )
    options = {"frames.npy": {"frame": 1}, "g.mat": {"trace_axes": "subcarriers,users"}}
    for name in ("g.npy", "frames.npy", "g.csv", "g.mat", "long.csv"):
        problem = load_problem(name, "SumRate", power_budget=2, **options.get(name, {}))
        np.testing.assert_allclose(problem.gains, GAINS)
        assert (problem.weights.tolist(), problem.power_budget) == ([1, 1], 2)


def test_gains_become_costs_or_keep_their_cells():
    np.save("g.npy", GAINS)
    problem = load_problem("g.npy", "SingleModulation", demands=2, level_powers=[1, 3])
    np.testing.assert_allclose(problem.costs[1, 0], [1 / 4, 3 / 4])
    np.save("cells.npy", gains := np.arange(1.0, 13).reshape(2, 2, 3))
    problem = load_problem("cells.npy", "MultiCell", cells=[0, 1], demands=1, target_sinr=3)
    np.testing.assert_array_equal(problem.gains, gains)
    np.savez("cells.npz", gains=gains, serving_cell=[1, 0])
    assert load_problem("cells.npz", "MultiCell", demands=1, target_sinr=3).cells.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([ARGS], "expected one object"),
        ({"args": ARGS}, "does not name its problem"),
        ({"problem": "MinPowr", "args": ARGS}, "did you mean 'MinPower'"),
        ({"problem": "MinPower", "args": ARGS | {"level_bit": [2, 4, 6]}}, "did you mean 'level_bits'"),
        ({"problem": "MinPower", "args": ARGS | {"Demands": 1}}, "'demands' is given twice"),
        ({"problem": "MinPower", "args": ARGS, "level_bits": [2, 4, 6]}, 'level_bits belongs inside "args"'),
        ({"problem": "MinPower", "args": {"gains": [[1]]}}, "also needs demands and level_powers"),
        ({"problem": "MinPower", "args": ARGS | {"gains": [[1, 2], [3]]}}, "rows differ in length"),
    ],
)
def test_a_wrong_document_is_refused(document, message):
    with pytest.raises(ValueError, match=rf"p\.json: .*{message}"):
        load_problem(write(document))


@pytest.mark.parametrize(
    ("path", "arguments", "message"),
    [
        (CASES, {}, "pick one with line"),
        (CASES, {"line": 0}, "line 0 holds no problem"),
        (CASES, {"line": 1, "frame": 0}, "frame applies to a matrix"),
        ("frames.npy", {}, "needs the problem's name"),
        ("frames.npy", {"problem": "SumRate"}, "holds 2 frames; pick one with frame"),
        ("frames.npy", {"problem": "SumRate", "frame": 2}, "from 0 to 1"),
        ("frames.npy", {"problem": "SumRate", "frame": 1}, "cannot be negative; set trace_units"),
        ("frames.npy", {"problem": "SumRate", "frame": 0}, "also needs power_budget"),
        ("frames.npy", {"problem": "SumRate", "trace_split": "test"}, "applies to environments"),
        ("absent.npy", {"problem": "SumRate"}, "no such file"),
    ],
)
def test_a_wrong_request_is_refused(path, arguments, message):
    np.save("frames.npy", [GAINS, -GAINS])
    with pytest.raises(ValueError, match=message):
        load_problem(path, **arguments)
