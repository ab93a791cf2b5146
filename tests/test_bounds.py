"""The bounds against a separate implementation, plain sampling and their own invariances."""

import numpy as np
import pytest
from helpers import outside_json, reference_scenario
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import mbcpp
from mbcpp import Band, error_bounds

DEFAULT = mbcpp.default_scenario()
MOST_STANDARD_ERRORS = 4  # two estimates of one value lie further apart about once in 16,000 times


def plain_samples_for(failure_rate):
    """Enough samples to see 400 failures, as far as time allows. Failures that are too rare to matter need none."""
    if failure_rate <= 1e-6:
        return 20_000
    return int(np.clip(400 / failure_rate, 20_000, 6e6))


@pytest.mark.parametrize("index", range(10))
def test_reference_bounds(index):
    case = outside_json("reference_bounds.json")[index]
    scenario = reference_scenario(case)
    tail = error_bounds(scenario)
    # The reference states that its classical bounds hold to 1e-6, and its MICRB to about 2%. Ours adds 0.5%.
    assert_allclose([tail.peb_delay_m, tail.peb_known_m], [case["peb_delay_m"], case["peb_known_m"]], rtol=1e-6)
    assert_allclose(tail.peb_mixed_m, case["peb_mixed_m"], rtol=0.05)
    # Our rate has a standard error of up to 3%. The reference's has two digits, and is 0 where it is tiny.
    assert_allclose(tail.failure_rate, case["failure_rate"], rtol=0.1, atol=1e-40)
    # 400 failures give a variance to 5%, and so its root to 2.5%. The limit is four times that.
    plain = error_bounds(scenario, method="monte_carlo", n_samples=plain_samples_for(case["failure_rate"]))
    assert_allclose(plain.peb_mixed_m, case["peb_mixed_m"], rtol=0.1)


@pytest.mark.parametrize(("method", "power_dbm"), [("tail", 0), ("tail", -6), ("monte_carlo", -6)])
def test_the_standard_error_is_the_scatter_over_seeds(method, power_dbm):
    scenario = DEFAULT.replace(bands=[Band(3.5e9, tx_power_dbm=power_dbm)])
    results = [error_bounds(scenario, method=method, seed=seed, n_samples=2000) for seed in range(80)]
    for value, error in [("peb_mixed_m", "peb_mixed_std_m"), ("failure_rate", "failure_rate_std")]:
        scatter = np.std([getattr(result, value) for result in results])
        stated = np.mean([getattr(result, error) for result in results])
        assert_allclose(scatter, stated, rtol=0.3)  # the scatter of 80 values is itself uncertain by 8%


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_bs", "carriers_ghz", "power_dbm"), [(11, [3.5, 3.6, 7.5, 12, 28], -20), (26, [3.5, 12], -17), (51, [28], -16)]
)
def test_fifty_ambiguities_agree_with_plain_sampling(n_bs, carriers_ghz, power_dbm):
    bands = [Band(1e9 * ghz, tx_power_dbm=power_dbm) for ghz in carriers_ghz]
    scenario = mbcpp.default_scenario(n_bs=n_bs).replace(bands=bands)
    tail = error_bounds(scenario)
    plain = error_bounds(scenario, method="monte_carlo", n_samples=300_000)
    assert tail.ambiguity_covariance.shape == (50, 50)
    assert plain.failure_rate * plain.n_samples > 30  # enough failures for their count to be nearly Gaussian

    rate_std = np.hypot(tail.failure_rate_std, plain.failure_rate_std)
    assert abs(tail.failure_rate - plain.failure_rate) < MOST_STANDARD_ERRORS * rate_std
    peb_std_m = np.hypot(tail.peb_mixed_std_m, plain.peb_mixed_std_m)
    assert abs(tail.peb_mixed_m - plain.peb_mixed_m) < MOST_STANDARD_ERRORS * peb_std_m


def test_one_ambiguity_has_a_closed_form():
    assignment = np.c_[[1, 1, 0, 0], np.eye(4)[:, 2:]]
    for power_dbm in (0, 15, 30):
        scenario = mbcpp.default_scenario(n_bs=4).replace(
            bands=[Band(1e9), Band(2e9), Band(3e9)], assignment=assignment, tx_power_dbm=power_dbm
        )
        with pytest.warns(mbcpp.InputWarning, match="delay only: 2 GHz, 3 GHz"):
            bounds = error_bounds(scenario)
        beyond_half_a_cycle = 2 * norm.sf(0.5 / np.sqrt(bounds.ambiguity_covariance[0, 0]))
        assert_allclose(bounds.failure_rate, beyond_half_a_cycle, rtol=0.05)  # its standard error is about 1% here


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(0, 6.28), st.floats(-6e6, 6e6))
def test_bounds_are_ordered_and_ignore_the_frame(seed, angle, shift):
    scenario = mbcpp.default_scenario(layout_seed=seed).replace(bs_clock_std_s=1e-11)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    bounds = error_bounds(scenario)
    moved = error_bounds(scenario.replace(bs_m=scenario.bs_m[::-1] @ turn + shift, ue_m=[shift, shift]))
    assert bounds.peb_known_m <= bounds.peb_mixed_m
    assert bounds.peb_known_m < bounds.peb_relaxed_m <= bounds.peb_delay_m * (1 + 1e-9)  # equal, apart from rounding
    # The shift rounds each position by up to 1e-9 m, which a poor geometry magnifies.
    assert_allclose([bounds.peb_delay_m, bounds.peb_known_m], [moved.peb_delay_m, moved.peb_known_m], rtol=1e-6)
    # Each is sampled to 0.5%, or more roughly if its budget runs out first.
    assert_allclose(bounds.peb_mixed_m, moved.peb_mixed_m, rtol=0.06)


def test_the_bias_gradient_adds_almost_nothing():
    scenario = DEFAULT.replace(bands=[Band(3.5e9, tx_power_dbm=-6)])
    without = error_bounds(scenario)
    growth = error_bounds(scenario, bias_gradient=True).peb_mixed_m / without.peb_mixed_m - 1
    # The term is about the known-integer variance, times the square of the bias over the distance to a BS.
    nearest_m = np.linalg.norm(scenario.bs_m - scenario.ue_m, axis=1).min()
    assert 0 < growth < (without.peb_known_m / nearest_m) ** 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bs_m": DEFAULT.bs_m[:2]}, "too few BSs"),
        ({"assignment": [[1, 1]] * 2 + [[0, 0]] * 4}, "too few BSs"),
        ({"bs_m": [[k, 2 * k + 5] for k in range(5)]}, "collinear"),
        ({"ue_m": DEFAULT.bs_m[0]}, "on top of"),
        ({"ue_m": [0, np.nan]}, "ue_m is NaN"),
        ({"ue_m": [0, 0, 0]}, "dims"),
        ({"bs_clock_std_s": -1e-12}, "negative"),
        ({"carrier_hz": 3.5}, "3.5 GHz"),
        ({"spacing_hz": 30}, "30 kHz is 30e3"),
        ({"phase_offset": "share"}, "Did you mean 'shared'"),
        ({"bs_m": np.c_[DEFAULT.bs_m, np.zeros(6)], "ue_m": [0, 0, 0]}, "singular"),
        ({"bs_m": np.random.default_rng(0).normal(0, 99, (600, 2))}, "too many links"),
        ({"bs_m": np.random.default_rng(0).normal(0, 99, (400, 2))}, "too many ambiguities"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        error_bounds(DEFAULT.replace(**changes))
