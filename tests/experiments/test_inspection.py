import re

import numpy as np
import pytest

from ofdma_gym.experiments.inspection import inspect_trace


def test_it_says_how_a_file_is_read(tmp_path):
    np.savez(tmp_path / "a.npz", h=np.full((5, 2, 3, 20), 10j))
    found = inspect_trace(tmp_path / "a.npz", trace_axes="subcarriers,1,users,frames", trace_split="test")
    assert found.facts["variable"] == "h"
    assert found.facts["stored"] == "5 x 2 x 3 x 20 complex128 (subcarriers, position 1, users, frames)"
    assert "read as    6 frames x 3 users x 5 subcarriers (the test split)" in str(found)
    assert found.facts["mean gain"].startswith("100 (20.0 dB)")
    assert not found.remarks


def test_it_points_at_guard_bands_padding_and_silent_users():
    gains = np.random.default_rng(0).exponential(size=(50, 3, 16))
    gains[..., :2] *= 1e-5
    gains[..., 8] *= 1e5
    gains[48:] = gains[:, 1] = 0
    starts = [" ".join(remark.split()[:2]) for remark in inspect_trace(gains).remarks]
    assert starts == ["subcarriers 0:2", "subcarriers 8", "frames 48:50", "users 1"]


@pytest.mark.filterwarnings("error")
def test_a_guess_is_a_remark_and_no_warning():
    assert "trace_axes" in inspect_trace(np.ones((4, 6))).remarks[0]


def test_the_picture_shows_each_users_strongest_cell():
    gains = np.ones((3, 2, 2, 4))
    gains[:, 0, 1], gains[:, 1, 0] = 10, 100
    band = inspect_trace(gains).figure().axes[1]
    assert [line.get_ydata().tolist() for line in band.lines] == [[10] * 4, [20] * 4]


def test_a_plot_is_overwritten_only_on_request(tmp_path):
    gains, plot = np.ones((1, 1, 1)), tmp_path / "a.PNG"
    plot.write_text("mine")
    with pytest.raises(FileExistsError):
        inspect_trace(gains, plot=plot)
    with pytest.raises(ValueError, match="must end in"):
        inspect_trace(gains, plot=tmp_path / "a.npy")
    assert plot.read_text() == "mine"
    inspect_trace(gains, plot=plot, overwrite=True)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_measured_link_has_padding(measured_traces):
    found = str(inspect_trace(measured_traces / "example_43455c0.mat"))
    assert "frames 548:566" in found
    assert "trace_subcarriers=134:160,161:187,198:251" in found


def advised(remark, option):
    return {option: re.search(rf"{option}=([\w:,]*\w)", remark)[1]}


@pytest.mark.parametrize("signal", [range(100, 112), range(4), range(20, 220)])
@pytest.mark.parametrize("selection", [{}, {"trace_subcarriers": "0:230"}, {"trace_subcarriers": "230:256,0:225"}])
@pytest.mark.parametrize("floor", [0, 1e-4])
def test_its_advice_selects_the_signal_however_narrow(signal, selection, floor):
    capture = np.random.default_rng(0).exponential(size=(30, 1, 256))
    capture[..., np.setdiff1d(range(256), signal)] *= floor
    capture[..., 222] = 1e6  # a header word
    for remark in inspect_trace(capture, **selection).remarks or [""]:
        chosen = inspect_trace(capture, **advised(remark, "trace_subcarriers"))
        assert chosen.trace.digest == inspect_trace(capture[..., signal]).trace.digest


def test_its_advice_on_frames_and_users_counts_the_stored_positions():
    gains = np.ones((9, 4, 2))
    gains[7:] = gains[:, 2] = 0
    frames, users = inspect_trace(gains, trace_frames="2:", trace_users="1:").remarks
    assert advised(frames, "trace_frames") | advised(users, "trace_users") == {
        "trace_frames": "2:7",
        "trace_users": "1,3",
    }


def test_it_tells_antennas_from_cells():
    gains = np.random.default_rng(0).exponential(size=(20, 4, 64, 8))
    found = inspect_trace(gains)
    assert "64 cells or antennas" in found.facts["read as"]
    first = inspect_trace(gains, **advised(found.facts["antenna 0"], "trace_axes"))
    assert first.trace.digest == inspect_trace(gains[:, :, 0]).trace.digest
    cells = gains[:, :, :2] * np.array([[99, 1], [1, 99]] * 2)[:, :, None]
    assert "2 cells x" in str(inspect_trace(cells))
    assert "trace_users='0,2,1,3'" in str(inspect_trace(cells))


def test_it_never_overrides_an_option_that_was_given():
    found = inspect_trace(-np.ones((2, 3)), trace_frames="0:1")
    assert found.options == {"trace_frames": "0:1", "trace_units": "db", "trace_axes": "frames,subcarriers"}
    assert "does not load without" in found.remarks[0]
    with pytest.raises(ValueError, match="cannot be negative"):
        inspect_trace(-np.ones((2, 3)), trace_units="power")
