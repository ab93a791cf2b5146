"""Maps and carrier plans against single bounds and the simulated estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mbcpp

SQUARE = mbcpp.default_scenario().replace(bs_m=[[0, 0], [40, 0], [0, 40], [40, 40], [20, -10]], ue_m=[5, 7])


def test_a_map_holds_each_points_own_bounds():
    weak = SQUARE.replace(tx_power_dbm=-15)
    result = mbcpp.accuracy_map(weak, area_m=[[0, 0], [40, 60]], n_points=(5, 4))
    assert result.peb_mixed_m.shape == (4, 5)
    on_a_bs = [[0, 0], [0, 4], [2, 0], [2, 4]]
    assert np.argwhere(np.isnan(result.peb_mixed_m)).tolist() == on_a_bs

    unmasked = result.to_frame().dropna()
    assert len(unmasked) == 16
    for row in unmasked.itertuples():
        bounds = mbcpp.error_bounds(weak.replace(ue_m=[row.x_m, row.y_m]))
        # These two are closed forms, so only rounding errors may differ.
        assert_allclose([row.peb_delay_m, row.peb_known_m], [bounds.peb_delay_m, bounds.peb_known_m], rtol=1e-9)
        # The map's 600 samples are good to a few percent, and the worst of 16 points may be about three times that.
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
    assert len(hall.bs_m) == 18
    assert hall.bs_m.min(axis=0).tolist() == [spacing / 2, spacing / 2, 8]
    result = mbcpp.accuracy_map(hall, n_points=3)
    assert [result.x_m[-1], result.y_m[-1]] == size
    assert np.isfinite(result.peb_mixed_m).all()


def test_free_space_is_the_papers_loss_at_its_reference_wavelength():
    scenario = SQUARE.replace(bands=[mbcpp.Band(299_792_458 / 0.03), mbcpp.Band(299_792_458 / 0.003)])
    paper_db = scenario.to_frame().snr_db
    free_space_db = scenario.replace(path_loss="free_space").to_frame().snr_db
    assert_allclose((paper_db - free_space_db)[:2], [0, 20], atol=1e-9)  # a tenth of the wavelength costs 20 dB


def with_carriers(scenario, carriers_hz, total_power_dbm):
    bands = [mbcpp.Band(carrier_hz) for carrier_hz in carriers_hz]
    return scenario.replace(bands=bands, total_power_dbm=total_power_dbm)


def worse_bound_m(scenario):
    """The bound by which a plan judges."""
    return max(mbcpp.error_bounds(scenario, method=method).peb_mixed_m for method in ("tail", "curved"))


def test_the_least_power_is_the_least():
    """A plan has fewer samples than `error_bounds`, so we allow 0.2 dB. Below, its step of 0.1 dB is added to that."""
    table = mbcpp.plan(SQUARE, [3.5e9, 3.6e9, 26e9], target_m=0.005)
    assert len(table) == 3
    for row in table.itertuples():
        weaker = with_carriers(SQUARE, row.carriers_hz, row.least_power_dbm - 0.3)
        stronger = with_carriers(SQUARE, row.carriers_hz, row.least_power_dbm + 0.2)
        assert worse_bound_m(stronger) < 0.005 < worse_bound_m(weaker)


def test_a_plan_over_an_area_agrees_with_the_map():
    area = {"area_m": [[5, 5], [35, 35]], "n_points": 3}
    (row,) = mbcpp.plan(SQUARE, [3.5e9, 12e9], percentile=100, **area).itertuples()
    enough = SQUARE.replace(total_power_dbm=row.least_power_dbm)
    too_little = SQUARE.replace(total_power_dbm=row.least_power_dbm - 0.2)  # two of the plan's steps
    assert mbcpp.accuracy_map(enough, **area).share(0.01) == 1
    assert mbcpp.accuracy_map(too_little, **area).share(0.01) < 1


def test_a_target_below_the_clock_errors_is_out_of_reach():
    """A clock error of 100 ps is 30 mm, which no power removes."""
    (row,) = mbcpp.plan(SQUARE.replace(bs_clock_std_s=1e-10), [3.5e9, 12e9], target_m=0.001).itertuples()
    assert np.isnan(row.least_power_dbm)


@pytest.mark.slow
def test_a_plan_holds_in_simulation():
    """A few rare failures rule the RMSE at the least power, so the low end of its 95% interval is what counts."""
    scenario = mbcpp.default_scenario()
    table = mbcpp.plan(scenario, [3.5e9, 7e9, 28e9], target_m=0.01)
    assert len(table) == 3
    for row in table.itertuples():
        planned = with_carriers(scenario, row.carriers_hz, row.least_power_dbm)
        (simulated,) = mbcpp.sweep(planned, {}, n_trials=20_000).itertuples()
        assert simulated.failed_rate == 0  # the RMSE leaves out trials that fail
        assert simulated.rmse_low_m < 0.01


def test_ranking_by_least_power():
    table = mbcpp.plan(SQUARE, ["n41", "n78", "n258"], rank_by="least_power")
    assert table.least_power_dbm.is_monotonic_increasing
    assert table["rank"].tolist() == [1, 2, 3]
    assert table.set_index("carriers").spacings_hz["n78 and n258"] == [30e3, 120e3]
    assert table.note.str.contains("direct paths and no echoes").all()
    assert worse_bound_m(mbcpp.planned_scenario(SQUARE, table)) < 0.0105  # a plan's bound is good to a few percent


def test_a_percentile_gets_enough_places_or_a_warning():
    (row,) = mbcpp.plan(SQUARE, ["n41", "n78"], percentile=99, n_points=11).itertuples()
    assert "of 121 places" in row.note
    with pytest.warns(mbcpp.InputWarning, match="of only 9 places, percentile 99 is the worst one.*n_points=11"):
        mbcpp.plan(SQUARE, ["n41", "n78"], percentile=99, n_points=3)


def test_the_least_power_of_an_area_is_that_of_its_places():
    """The plan tries most places only once. Here each place gets a whole search of its own."""
    carriers = [3.5e9, 12e9]
    places_m = [[x_m, y_m] for x_m in (5, 20, 35) for y_m in (5, 20, 35)]
    each_dbm = [mbcpp.plan(SQUARE.replace(ue_m=ue_m), carriers).least_power_dbm[0] for ue_m in places_m]
    for percentile in (50, 80, 100):
        area = mbcpp.plan(SQUARE, carriers, percentile=percentile, area_m=[[5, 5], [35, 35]], n_points=3)
        # Sampling noise can turn one step of the search, which is 0.1 dB.
        assert area.least_power_dbm[0] == pytest.approx(np.percentile(each_dbm, percentile, method="higher"), abs=0.11)


@pytest.mark.slow
@pytest.mark.parametrize("has_region", [True, False])
def test_the_mirror_image_above_a_ceiling_is_no_false_peak(has_region):
    """At this place and power the ranges reach above the ceiling, where the image has cheap neighbours."""
    hall = with_carriers(mbcpp.read_scenario("factory_small"), [4.9e9, 26e9], -12.3).replace(ue_m=[120, 12, 1.5])
    if not has_region:
        hall = hall.replace(region_m=None)
    bounds = mbcpp.error_bounds(hall, method="curved")
    assert_allclose(bounds.peb_mixed_m, bounds.peb_known_m, rtol=0.05)  # those neighbours would make it 0.3 m
