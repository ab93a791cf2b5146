"""Maps and carrier plans against single bounds and the simulated estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mbcpp

SQUARE = mbcpp.default_scenario().replace(bs_m=[[0, 0], [40, 0], [0, 40], [40, 40], [20, -10]], ue_m=[5, 7])


def test_a_map_holds_each_points_own_bounds():
    result = mbcpp.accuracy_map(SQUARE.replace(tx_power_dbm=-15), area_m=[[0, 0], [40, 60]], n_points=(5, 4))
    assert result.peb_mixed_m.shape == (4, 5) and np.argwhere(np.isnan(result.peb_mixed_m)).tolist() == [
        [0, 0],
        [0, 4],
        [2, 0],
        [2, 4],
    ]
    for row in result.to_frame().dropna().itertuples():
        bounds = mbcpp.error_bounds(SQUARE.replace(tx_power_dbm=-15, ue_m=[row.x_m, row.y_m]))
        assert_allclose([row.peb_delay_m, row.peb_known_m], [bounds.peb_delay_m, bounds.peb_known_m], rtol=1e-9)
        assert_allclose(row.peb_mixed_m, bounds.peb_mixed_m, rtol=0.1)
    assert result.share(np.nanmedian(result.peb_mixed_m)) == 0.5


def test_a_singular_point_is_masked():
    """On the line through two of three BSs, and beyond them, both are in the same direction."""
    result = mbcpp.accuracy_map(SQUARE.replace(bs_m=SQUARE.bs_m[:3]), area_m=[[50, 0], [60, 10]], n_points=2)
    assert np.isnan(result.peb_delay_m).tolist() == [[True, True], [False, False]]


@pytest.mark.parametrize(
    ("name", "size", "spacing"), [("factory_small", [120, 60], 20), ("factory_large", [300, 150], 50)]
)
def test_the_factory_halls(name, size, spacing):
    hall = mbcpp.read_scenario(name)
    assert len(hall.bs_m) == 18 and hall.bs_m.min(axis=0).tolist() == [spacing / 2, spacing / 2, 8]
    result = mbcpp.accuracy_map(hall, n_points=3)
    assert [result.x_m[-1], result.y_m[-1]] == size and np.isfinite(result.peb_mixed_m).all()


def test_free_space_is_the_papers_loss_at_its_reference_wavelength():
    scenario = SQUARE.replace(bands=[mbcpp.Band(299_792_458 / 0.03), mbcpp.Band(299_792_458 / 0.003)])
    assert_allclose(
        (scenario.to_frame().snr_db - scenario.replace(path_loss="free_space").to_frame().snr_db)[:2],
        [0, 20],
        atol=1e-9,
    )


def test_the_least_power_is_the_least():
    for row in mbcpp.plan(SQUARE, [3.5e9, 3.6e9, 26e9], target_m=0.005).itertuples():
        chosen = SQUARE.replace(bands=[mbcpp.Band(f) for f in row.carriers_hz])
        below, above = (
            max(
                mbcpp.error_bounds(
                    chosen.replace(total_power_dbm=row.least_power_dbm + step), method=method
                ).peb_mixed_m
                for method in ("tail", "curved")
            )
            for step in (-0.3, 0.2)
        )
        assert above < 0.005 < below


def test_a_plan_over_an_area_agrees_with_the_map():
    area = {"area_m": [[5, 5], [35, 35]], "n_points": 3}
    (row,) = mbcpp.plan(SQUARE, [3.5e9, 12e9], percentile=100, **area).itertuples()
    shares = [
        mbcpp.accuracy_map(SQUARE.replace(total_power_dbm=row.least_power_dbm + step), **area).share(0.01)
        for step in (-0.2, 0)
    ]
    assert shares[0] < shares[1] == 1


def test_a_target_below_the_clock_errors_is_out_of_reach():
    assert mbcpp.plan(SQUARE.replace(bs_clock_std_s=1e-10), [3.5e9, 12e9], target_m=0.001).least_power_dbm.isna().all()


def test_a_plan_holds_in_simulation():
    scenario = mbcpp.default_scenario()
    for row in mbcpp.plan(scenario, [3.5e9, 7e9, 28e9], target_m=0.01).itertuples():
        chosen = scenario.replace(bands=[mbcpp.Band(f) for f in row.carriers_hz], total_power_dbm=row.least_power_dbm)
        assert mbcpp.sweep(chosen, {}, n_trials=20_000).rmse_low_m[0] < 0.01
