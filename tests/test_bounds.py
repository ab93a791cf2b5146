"""The bounds against a separate implementation, plain sampling and their own invariances."""

import numpy as np
import pytest
from helpers import outside_json, reference_scenario
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import Band, error_bounds

DEFAULT = mbcpp.default_scenario()


@pytest.mark.parametrize("index", range(10))
def test_reference_bounds(index):
    case = outside_json("reference_bounds.json")[index]
    scenario = reference_scenario(case)
    tail = error_bounds(scenario)
    assert_allclose([tail.peb_delay_m, tail.peb_known_m], [case["peb_delay_m"], case["peb_known_m"]], rtol=1e-6)
    assert_allclose(tail.peb_mixed_m, case["peb_mixed_m"], rtol=0.05)
    assert_allclose(tail.failure_rate, case["failure_rate"], rtol=0.1, atol=1e-40)
    enough = int(np.clip(400 / max(case["failure_rate"], 1e-9), 20_000, 6e6)) if case["failure_rate"] > 1e-6 else 20_000
    assert_allclose(
        error_bounds(scenario, method="monte_carlo", n_samples=enough).peb_mixed_m, case["peb_mixed_m"], rtol=0.1
    )


@pytest.mark.parametrize(("method", "power_dbm"), [("tail", 0), ("tail", -6), ("monte_carlo", -6)])
def test_the_standard_error_is_the_scatter_over_seeds(method, power_dbm):
    scenario = DEFAULT.replace(bands=[Band(3.5e9, tx_power_dbm=power_dbm)])
    results = [error_bounds(scenario, method=method, seed=seed, n_samples=2000) for seed in range(80)]
    for value, error in [("peb_mixed_m", "peb_mixed_std_m"), ("failure_rate", "failure_rate_std")]:
        assert_allclose(
            np.std([getattr(r, value) for r in results]), np.mean([getattr(r, error) for r in results]), rtol=0.3
        )


@pytest.mark.parametrize(
    ("n_bs", "carriers_ghz", "power_dbm"), [(11, [3.5, 3.6, 7.5, 12, 28], -20), (26, [3.5, 12], -17), (51, [28], -16)]
)
def test_fifty_ambiguities_agree_with_plain_sampling(n_bs, carriers_ghz, power_dbm):
    scenario = mbcpp.default_scenario(n_bs=n_bs).replace(
        bands=[Band(1e9 * f, tx_power_dbm=power_dbm) for f in carriers_ghz]
    )
    tail, plain = error_bounds(scenario), error_bounds(scenario, method="monte_carlo", n_samples=300_000)
    assert tail.ambiguity_covariance.shape == (50, 50) and plain.failure_rate * plain.n_samples > 30
    assert abs(tail.failure_rate - plain.failure_rate) < 4 * np.hypot(tail.failure_rate_std, plain.failure_rate_std)
    assert_allclose(tail.peb_mixed_m, plain.peb_mixed_m, rtol=0.05)


def test_one_ambiguity_has_a_closed_form():
    from scipy.stats import norm

    assignment = np.c_[[1, 1, 0, 0], np.eye(4)[:, 2:]]
    for power_dbm in (10, 25, 40):
        scenario = mbcpp.default_scenario(n_bs=4).replace(
            bands=[Band(1e9), Band(2e9), Band(3e9)], assignment=assignment, tx_power_dbm=power_dbm - 10
        )
        with pytest.warns(mbcpp.InputWarning, match="delay only: 2 GHz, 3 GHz"):
            bounds = error_bounds(scenario)
        assert_allclose(bounds.failure_rate, 2 * norm.sf(0.5 / np.sqrt(bounds.ambiguity_covariance[0, 0])), rtol=0.05)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(0, 6.28), st.floats(-6e6, 6e6))
def test_bounds_are_ordered_and_ignore_the_frame(seed, angle, shift):
    scenario = mbcpp.default_scenario(layout_seed=seed).replace(bs_clock_std_s=1e-11)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    a, b = (
        error_bounds(scenario),
        error_bounds(scenario.replace(bs_m=scenario.bs_m[::-1] @ turn + shift, ue_m=[shift, shift])),
    )
    assert a.peb_known_m <= a.peb_mixed_m and a.peb_known_m < a.peb_relaxed_m <= a.peb_delay_m * (1 + 1e-9)
    assert_allclose([a.peb_delay_m, a.peb_known_m], [b.peb_delay_m, b.peb_known_m], rtol=1e-6)
    assert_allclose(a.peb_mixed_m, b.peb_mixed_m, rtol=0.06)


def test_the_bias_gradient_adds_almost_nothing():
    scenario = DEFAULT.replace(bands=[Band(3.5e9, tx_power_dbm=-6)])
    assert 0 < error_bounds(scenario, bias_gradient=True).peb_mixed_m / error_bounds(scenario).peb_mixed_m - 1 < 1e-6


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
