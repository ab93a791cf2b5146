"""`fixed` is seldom wrong, `std_m` is honest, and faults are found."""

import warnings

import numpy as np
import pytest
from helpers import errors, examples, rms
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import Band, locate, simulate

DEFAULT = mbcpp.default_scenario()


@pytest.mark.parametrize("n_bands", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_power_sweep(n_bands):
    table = mbcpp.sweep(
        DEFAULT.replace(bands=DEFAULT.bands[:n_bands]), {"tx_power_dbm": range(-20, 11, 3)}, n_trials=500
    )
    assert table.wrong_fix_rate.max() <= 0.002
    assert (table.fix_rate[table.failure_rate < 1e-6] >= 0.98).all()
    assert (table.rmse_m <= 1.1 * table.peb_delay_m).all()
    can_tell = table[(table.failure_rate * table.n_trials > 30) | (table.failure_rate < 1e-9)]
    assert len(can_tell) >= 7
    assert_allclose(can_tell.reported_std_m, can_tell.rmse_m, rtol=0.25)


@pytest.mark.parametrize(
    ("carriers_ghz", "width_hz", "power_dbm"),
    [([3.5], 18e6, -4), ([3.5], 3e6, 4), ([3.5, 7], 2e6, 0), ([3.5, 12], 1e6, -5)],
)
def test_the_failure_probability_is_not_understated(carriers_ghz, width_hz, power_dbm):
    """A loose limit makes wrong fixes common enough to count. Carriers in a simple ratio strain the early stop most."""
    scenario = DEFAULT.replace(
        bands=[Band(1e9 * f) for f in carriers_ghz], bandwidth_hz=width_hz, tx_power_dbm=power_dbm
    )
    fixes = locate(simulate(scenario, 1000), max_failure_rate=0.3)
    fixed = fixes.status == "fixed"
    expected = fixes.failure_probability[fixed].sum()
    assert fixed.sum() > 100
    assert np.sum(errors(fixes, 0)[fixed] > 10 * fixes.std_m[fixed]) <= expected + 3 * np.sqrt(expected) + 1


@pytest.mark.parametrize(("column", "size"), [("range_m", 2.0), ("phase_cycles", 0.5)])
def test_one_faulty_link_anywhere(column, size):
    links = simulate(mbcpp.default_scenario(n_bs=8), 480)
    faulty = np.arange(len(links)) % 16 == links.epoch % 16
    fixes = locate(links.replace(**{column: getattr(links, column) + np.where(faulty, size, 0)}))
    fixed = fixes.status == "fixed"
    assert fixed.mean() >= 0.9 and errors(fixes, 0)[fixed].max() < 2e-3
    names = np.array(
        [f"BS {bs} at {f / 1e9:g} GHz" for bs, f in zip(links.bs[faulty], links.carrier_hz[faulty], strict=True)]
    )
    noticeable = (column == "phase_cycles") | (size > 7 * links.range_std_m[faulty])
    assert np.mean((fixes.excluded == names)[noticeable]) > 0.95


def test_a_blocked_bs_is_left_out_on_both_bands():
    links = simulate(mbcpp.default_scenario(n_bs=8), 50)
    detour = np.where(links.bs == 2, 13.37, 0)
    blocked = links.replace(
        range_m=links.range_m + detour, phase_cycles=links.phase_cycles + detour * links.carrier_hz / 299_792_458
    )
    fixes = locate(blocked)
    assert np.mean((fixes.excluded == "BS 2 at 3.5 GHz; BS 2 at 12 GHz") & (fixes.status == "fixed")) > 0.9
    assert not (locate(blocked, exclude_faults=False).status == "fixed").any()


@pytest.mark.slow
def test_meaningless_phases_fall_back_to_the_delays():
    links = simulate(DEFAULT, 300)
    fixes = locate(links.replace(phase_cycles=np.random.default_rng(0).random(len(links))))
    assert not (fixes.status == "fixed").any()
    assert_allclose([rms(errors(fixes, 0)), rms(fixes.std_m)], mbcpp.error_bounds(DEFAULT).peb_delay_m, rtol=0.25)


def test_algorithm_1_without_its_check_gives_the_same_positions_and_no_fix():
    links = simulate(DEFAULT.replace(bandwidth_hz=6e6), 40)
    checked = locate(links, method="two_stage")
    unchecked = locate(links, method="two_stage", max_cells=0)
    assert np.array_equal(unchecked.position_m, checked.position_m)
    assert (checked.status == "fixed").any()
    assert set(unchecked.status) == {"float"}


@pytest.mark.parametrize("max_cells", [1, 10, 100])
def test_a_search_cut_short_is_never_fixed(max_cells):
    fixes = locate(simulate(DEFAULT.replace(bandwidth_hz=0.36e6), 40), max_cells=max_cells)
    short = np.array(["cut short" in reason for reason in fixes.reason])
    assert short.any() and (fixes.status[short] == "float").all() and fixes.n_cells.max() <= max_cells
    assert np.all(errors(fixes, 0) < 5 * fixes.std_m)


def test_algorithm_1_keeps_its_position_and_is_not_fixed_when_wrong():
    fixes = locate(
        simulate(DEFAULT.replace(bands=[Band(3.5e9)], bandwidth_hz=5e6, tx_power_dbm=5), 2000), method="two_stage"
    )
    missed = errors(fixes, 0) > 0.01
    assert missed.mean() > 0.1 and np.mean(missed & (fixes.status == "fixed")) <= 0.002
    assert np.mean(errors(fixes, 0)[missed] < 3 * fixes.std_m[missed]) > 0.98


def solve_random_deployment(seed):
    rng = np.random.default_rng(seed)
    dims = int(rng.integers(2, 4))
    size = 10 ** rng.uniform(0.7, 2.3)
    bs_m = rng.normal(0, size, (rng.integers(dims + 1, 10), dims)) * [1, 1, rng.choice([1, 0.1, 0.001])][:dims]
    bands = [
        Band(f, n_subcarriers=int(10 ** rng.uniform(2, 3.3)), tx_power_dbm=rng.uniform(-10, 15))
        for f in rng.uniform(1e9, 30e9, rng.integers(1, 4))
    ]
    scenario = mbcpp.Scenario(
        bs_m,
        rng.normal(0, 0.5 * size, dims),
        bands,
        phase_offset=str(rng.choice(["shared", "per_band"])),
        bs_clock_std_s=rng.choice([0, 1e-11]),
    )
    with warnings.catch_warnings(action="ignore", category=mbcpp.InputWarning):
        fixes = locate(simulate(scenario, 3, seed=seed), max_cells=5000)
    return fixes, errors(fixes, scenario.ue_m) > 6 * fixes.std_m


@settings(max_examples=examples(150))
@given(st.integers(0, 10**6))
def test_any_deployment_is_solved_honestly(seed):
    fixes, astray = solve_random_deployment(seed)
    assert np.all(np.linalg.eigvalsh(fixes.covariance_m2) > 0)
    assert not astray[fixes.status == "fixed"].any() and astray.sum() <= 1


@pytest.mark.parametrize("seed", [612, 1257, 1430, 2534, 2548, 2630, 5326, 5748])
def test_the_fewest_bss_leave_a_second_root(seed):
    """Deployments in which the second root lies outside the delays' own region, or down a long curved valley."""
    assert not solve_random_deployment(seed)[1].any()


@pytest.mark.parametrize(
    "changes", [{"bands": [Band(3.5e9)], "tx_power_dbm": 5}, {"tx_power_dbm": -6}, {"bandwidth_hz": 2e6}]
)
def test_false_alarms_spoil_neither_the_rmse_nor_its_report(changes):
    scenario = DEFAULT.replace(**changes)
    fixes = locate(simulate(scenario, 5000))
    bound = mbcpp.error_bounds(scenario).peb_known_m
    assert np.any(fixes.status != "fixed")
    assert_allclose([rms(errors(fixes, 0)), rms(fixes.std_m)], bound, rtol=0.1)


def with_detour(n_bs, detour_m):
    bs_m = [[0, 0], [120, -10], [210, 60], [150, 170], [30, 150]][:n_bs]
    links = simulate(mbcpp.Scenario(bs_m, [55, 48], [Band(f, tx_power_dbm=10) for f in (3.5e9, 3.8e9)]), 100)
    extra = np.where(links.bs == 1, detour_m, 0)
    cycles = extra * links.carrier_hz / 299_792_458
    return links.replace(range_m=links.range_m + extra, phase_cycles=links.phase_cycles + cycles)


@pytest.mark.slow
@pytest.mark.parametrize("detour_m", [3, 45, 60, 80])
def test_a_bs_is_excluded_only_if_the_rest_can_check_each_other(detour_m):
    assert not (locate(with_detour(4, detour_m)).status == "fixed").any()
    fixes = locate(with_detour(5, detour_m))
    assert np.mean(fixes.status == "fixed") > 0.9 and errors(fixes, [55, 48])[fixes.status == "fixed"].max() < 0.01


def test_fixes_that_cannot_be_checked_come_with_a_warning():
    with pytest.warns(mbcpp.InputWarning, match="only 3 BSs"):
        locate(with_detour(3, 3))
    links = simulate(DEFAULT, 5)
    with pytest.warns(mbcpp.InputWarning, match="given twice"):
        mbcpp.subtract_reference(links, links, [80, 90])
