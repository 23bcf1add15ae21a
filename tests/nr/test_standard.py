"""reference.json has transport block sizes from exact arithmetic, which Sionna confirms, and the SNRs at 10% and 1%
block errors from simulations with Sionna's own encoder and demapper. The curves were not fitted to those."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from ofdma_gym.nr import block_error_rate, effective_sinr_db, tables, transport_block_size
from ofdma_gym.nr.blocks import code_blocks
from ofdma_gym.nr.errors import required_sinr_db

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
schemes = st.tuples(st.integers(0, 27), st.integers(1, 3))


@pytest.mark.parametrize("cases", ["block_sizes", "ties"])
def test_transport_block_sizes(cases):
    assert [transport_block_size(*case[:-1]) for case in REFERENCE[cases]] == [case[-1] for case in REFERENCE[cases]]


@given(schemes, st.integers(1, 275), st.integers(12, 168))
def test_a_transport_block_splits_into_equal_code_blocks_of_whole_bytes(scheme, n_prbs, elements):
    row = tables.mcs_scheme(*scheme)
    size = code_blocks(row, transport_block_size(scheme[0], n_prbs, elements, scheme[1]))[1]
    assert size % 8 == 0 and size <= (3840 if row.rate <= 0.25 else 8448)


@pytest.mark.parametrize(("table", "mcs", "bits", "tenth", "hundredth"), REFERENCE["waterfalls"])
def test_the_curves_meet_independent_simulations(table, mcs, bits, tenth, hundredth):
    for rate, expected in ((0.1, tenth), (0.01, hundredth)):
        found = brentq(lambda snr, r=rate: block_error_rate(snr, mcs, bits, table) - r, -20, 40)
        assert found == pytest.approx(expected, abs=0.25)


@pytest.mark.parametrize("table", [1, 2, 3])
@pytest.mark.parametrize("bits", [300, 3000, 100_000])
def test_a_higher_mcs_needs_more_and_none_beats_shannon(table, bits):
    needed = np.array([required_sinr_db(scheme, bits, 0.1) for scheme in tables.MCS_TABLES[table]])
    shannon = 10 * np.log10([2**scheme.efficiency - 1 for scheme in tables.MCS_TABLES[table]])
    assert (np.diff(needed) > 0).all() and (needed > shannon + 0.5).all() and (needed < shannon + 4.5).all()
    assert [block_error_rate(snr, mcs, bits, table) for mcs, snr in enumerate(needed)] == pytest.approx(
        [0.1] * len(needed)
    )


def test_a_block_fails_with_any_of_its_code_blocks():
    one, ten = block_error_rate(13.5, 22, [8424, 84216])
    assert 0.01 < one < 0.2 and ten == pytest.approx(1 - (1 - one) ** 10)
    assert block_error_rate([-np.inf, np.inf], 5, 100).tolist() == [1, 0]


@given(schemes, st.lists(st.floats(-30, 60), min_size=1, max_size=8))
def test_the_effective_sinr_lies_between_the_least_and_the_mean(scheme, levels):
    mean = 10 * np.log10(np.mean(10 ** (np.array(levels) / 10)))
    assert min(levels) - 1e-6 <= effective_sinr_db(levels, *scheme) <= mean + 1e-6


def test_the_effective_sinr_by_hand():
    expected = 10 * np.log10(-3.97 * np.log((np.exp(-1 / 3.97) + np.exp(-10 / 3.97)) / 2))
    assert effective_sinr_db([[0, 10], [7, 7]], 10) == pytest.approx([expected, 7])


def test_groups_and_subbands():
    assert np.diff(tables.group_edges(tables.PRBS[30][20])).tolist() == [4] * 12 + [3]
    assert [tables.group_edges(n)[1] for n in (36, 37, 72, 73, 144, 145)] == [2, 4, 4, 8, 8, 16]
    assert [tables.subband_edges(n)[1] for n in (23, 24, 73, 273)] == [23, 4, 8, 16]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: transport_block_size(28, 1, 100, table=2), "mcs of table 2 must be a whole number from 0 to 27"),
        (lambda: transport_block_size(-1, 1, 100), "mcs"),
        (lambda: transport_block_size(0, 0, 100), "n_prbs"),
        (lambda: transport_block_size(0, 1, 100.5), "data_res_per_prb"),
        (lambda: transport_block_size(0, 1, 100, table=4), "table"),
        (lambda: block_error_rate(np.nan, 0, 100), "sinr_db"),
        (lambda: block_error_rate(0, 0, 0), "bits"),
        (lambda: effective_sinr_db([], 0), "sinr_db"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
