"""Each estimator reaches its bound, and the cell search reaches it where Algorithm 1 does not."""

import numpy as np
import pytest
from helpers import errors, rms
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binom

import mbcpp
from mbcpp import error_bounds, locate, simulate

DEFAULT = mbcpp.default_scenario()
SPATIAL = mbcpp.default_scenario(n_bs=8)
SPATIAL = SPATIAL.replace(bs_m=np.c_[SPATIAL.bs_m, [25, 10, 40, 6, 30, 15, 50, 8]], ue_m=[3, -4, 1.5])
HALL = DEFAULT.replace(bs_m=mbcpp.read_scenario("factory_small").bs_m, ue_m=[44, 27, 1.5])
CIRCLE = 80 * np.c_[np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)]
CASES = {
    "2-D": (DEFAULT, None),
    "3-D": (SPATIAL.replace(tx_power_dbm=5), None),  # at 0 dBm, Algorithm 1's linearisation fails in 2% of the trials
    "nonuniform": (DEFAULT.replace(assignment=[[1, 1], [1, 0], [1, 1], [0, 1], [1, 1], [1, 1]], tx_power_dbm=6), None),
    "disjoint": (DEFAULT.replace(assignment=[[1, 0], [0, 1]] * 3, phase_offset="shared", tx_power_dbm=20), None),
    "a band each": (mbcpp.pattern_scenario("6b-1BS/b", total_power_dbm=15), None),
    "clock of 1 ms": (DEFAULT, 1e-3),
    "clock of 1 ms, shared offset": (DEFAULT.replace(phase_offset="shared"), 1e-3),
    "moved 6000 km": (DEFAULT.replace(bs_m=DEFAULT.bs_m + 6e6, ue_m=[6e6, 6e6]), None),
    "BS clock errors": (DEFAULT.replace(bs_clock_std_s=np.linspace(1e-12, 9e-12, 6)), None),
    "centre of a hexagon": (DEFAULT.replace(bs_m=CIRCLE, tx_power_dbm=10), None),
}


def most_by_chance(n_epochs, chance):
    """The count of events with this chance in each epoch that only one table in a thousand exceeds."""
    return binom.isf(1e-3, n_epochs, chance)


def assert_nearly_all_fixed(fixes):
    """One sound epoch in a thousand fails the test of its residuals, and at most as many again have a rival peak."""
    assert np.sum(fixes.status != "fixed") <= most_by_chance(len(fixes.status), 2e-3)


def noise_limit_m(scenario):
    """With the right integers, an error exceeds five times its bound less than once in a million epochs."""
    return 5 * error_bounds(scenario).peb_known_m


@pytest.mark.parametrize("name", CASES)
def test_each_stage_meets_its_bound(name):
    scenario, clock_bias_s = CASES[name]
    links = simulate(scenario, 1000, clock_bias_s=clock_bias_s)
    bounds = error_bounds(scenario)
    for method, bound in [
        ("first_stage", bounds.peb_delay_m),
        ("delay", bounds.peb_delay_m),
        ("two_stage", bounds.peb_known_m),
        ("auto", bounds.peb_known_m),
    ]:
        fixes = locate(links, method=method)
        # The RMSE of 1000 trials scatters by up to 2.2%, so the limit is 4.5 standard errors.
        assert_allclose(rms(errors(fixes, scenario.ue_m)), bound, rtol=0.1, err_msg=method)
        # The reported value is the bound at the estimate, which is off by under 1% of the distance to a BS.
        assert_allclose(np.median(fixes.std_m), bound, rtol=0.01, err_msg=method)
        if clock_bias_s:  # the clock is about as precise as the delay-only position, and 1 m is five times that
            assert_allclose(fixes.clock_m, 299_792_458 * clock_bias_s, rtol=0, atol=1)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        *((DEFAULT.replace(bandwidth_hz=width), {}) for width in (0.51e6, 1e6, 2.64e6, 8e6)),
        (DEFAULT.replace(ue_m=DEFAULT.bs_m[2] + [3, 0]), {}),
        (DEFAULT.replace(ue_m=DEFAULT.bs_m[3] + [0, -3]), {}),
        (HALL, {"region_m": [[0, 0, 0], [120, 60, 8]]}),
        (HALL.replace(ue_m=[10, 10, 0]), {"region_m": [[0, 0, 0], [120, 60, 8]]}),
        (SPATIAL, {}),
        (HALL, {"height_m": 1.5}),
        (HALL.replace(bs_m=HALL.bs_m + np.outer(np.arange(18) % 3, [0, 0, 0.05])), {}),
    ],
)
def test_the_cell_search_seldom_misses(scenario, options):
    fixes = locate(simulate(scenario, 1000), **options)
    missed = errors(fixes, scenario.ue_m) > 10 * error_bounds(scenario).peb_known_m
    assert_nearly_all_fixed(fixes)
    assert missed.sum() <= most_by_chance(1000, 1e-3)  # the default `max_failure_rate`
    assert not missed[fixes.status == "fixed"].any()


def exact_links(bs_m, ue_m):
    """Measurements with a clock error and phase offsets, and with no noise."""
    bs = np.repeat(np.arange(len(bs_m)), 2)
    carrier_hz = np.tile([3.5e9, 12e9], len(bs_m))
    range_m = np.linalg.norm(bs_m - ue_m, axis=1)[bs] + 77
    phase = range_m * carrier_hz / 299_792_458 + carrier_hz / 9e9
    return mbcpp.Measurements(
        bs=bs,
        bs_m=bs_m[bs],
        carrier_hz=carrier_hz,
        range_m=range_m,
        range_std_m=0.05,
        phase_cycles=phase,
        phase_std_cycles=0.002,
    )


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from(["auto", "two_stage", "delay", "first_stage"]))
def test_exact_measurements_give_the_exact_position(seed, dims, method):
    rng = np.random.default_rng(seed)
    bs_m = rng.normal(0, 60, (dims + 4, dims))
    ue_m = rng.normal(0, 40, dims)
    # Only rounding and the last step of an iteration are left. The limit is a fifth of the finest phase's stated noise.
    assert errors(locate(exact_links(bs_m, ue_m), method=method), ue_m)[0] < 1e-5


@pytest.mark.parametrize(
    "bs_m",
    [
        CIRCLE,
        [[9, 9], [9, -9], [-9, 9], [-9, -9]],
        np.vstack([np.eye(3), -np.eye(3)]) * 30,
        [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]],
    ],
)
@pytest.mark.parametrize("method", ["first_stage", "delay", "two_stage"])
@pytest.mark.filterwarnings("ignore:only 4 BSs")
def test_the_exact_centre_of_a_symmetric_layout(bs_m, method):
    bs_m = 5.0 * np.array(bs_m)
    centre_m = np.zeros(bs_m.shape[1])
    # Only rounding is left, but a double root of the first stage keeps only half of its digits.
    assert errors(locate(exact_links(bs_m, centre_m), method=method), centre_m)[0] < 1e-6


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_row_order_labels_and_whole_cycles_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    links = simulate(DEFAULT, 3, seed=seed)
    changed = links.replace(
        bs=np.array(list("fedcba"))[links.bs], phase_cycles=links.phase_cycles + rng.integers(-(10**8), 10**8, 36)
    )
    shuffled = changed.select(rng.permutation(36))
    # The whole cycles round each phase by about 1e-9 m. The limit is a hundredth of the position's own noise.
    assert_allclose(locate(shuffled).position_m, locate(links).position_m, rtol=0, atol=1e-6)


def test_a_range_bias_per_band():
    scenario = DEFAULT.replace(assignment=[[1, 1], [1, 0], [1, 1], [0, 1], [1, 1], [1, 1]], tx_power_dbm=6)
    links = simulate(scenario, 200)
    biased = links.replace(range_m=links.range_m + np.where(links.carrier_hz > 5e9, 300, 0))
    assert not (locate(biased.select(biased.epoch < 5), range_bias="none").status == "fixed").any()
    told = locate(biased, range_bias="per_band")
    found = locate(biased)
    for fixes in (told, found):
        assert_nearly_all_fixed(fixes)
        assert errors(fixes, 0).max() < noise_limit_m(scenario)


def test_a_mirror_image_is_never_fixed_and_a_region_picks_a_side():
    links = simulate(HALL, 20)
    with pytest.warns(mbcpp.InputWarning, match="mirror"):
        fixes = locate(links)
    assert (fixes.status == "float").all()
    assert errors(fixes, HALL.ue_m).max() < noise_limit_m(HALL)
    # The mirror image lies 13 m above the UE, and is the truth with a chance of one half.
    assert_allclose(fixes.std_m, 13 / np.sqrt(2), rtol=0, atol=noise_limit_m(HALL) * 2)
    above = locate(links, region_m=[[0, 0, 8], [120, 60, np.inf]])
    assert errors(above, [44, 27, 14.5]).max() < noise_limit_m(HALL)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:two positions fit")
@pytest.mark.parametrize("width_hz", [1e6, 4e6, 100e6])
@pytest.mark.parametrize("scatter_m", [1e-3, 0.03])
def test_a_mirror_image_with_the_same_integers_is_a_rival(width_hz, scatter_m):
    bs_m = np.c_[[[-23, 0], [18, 0], [-10, -17], [12, -19]], scatter_m * np.array([1, -2, 0, 1])]
    bands = [mbcpp.Band(carrier_hz, tx_power_dbm=13) for carrier_hz in (7.5e9, 17.1e9, 5.75e9)]
    scenario = mbcpp.Scenario(bs_m, [-6.5, 12, -7], bands).replace(bandwidth_hz=width_hz)
    fixes = locate(simulate(scenario, 30 if width_hz > 10e6 else 8))  # a narrow band takes a second for each
    assert not (fixes.status == "fixed").any()
    # A peak of probability p lies within std_m / sqrt(p), so this holds if the truth keeps a ninth of the probability.
    assert np.all(errors(fixes, scenario.ue_m) < 3 * fixes.std_m)


@pytest.mark.parametrize("name", ["6b-2BS/b", "3b-6BS/b"])
def test_integers_that_only_move_the_clock_do_not_prevent_a_fix(name):
    scenario = mbcpp.pattern_scenario(name, total_power_dbm=-2)
    fixes = locate(simulate(scenario, 200))
    assert error_bounds(scenario).failure_rate > 0.05  # so wrong integers are expected in over ten of these epochs
    assert_nearly_all_fixed(fixes)
    assert errors(fixes, 0).max() < 1e-3  # four to six times the known-integer bounds of these two patterns


def test_collinear_bss_need_a_region():
    region = [[-np.inf, 0], [np.inf, np.inf]]
    scenario = DEFAULT.replace(bs_m=[[x, 0] for x in (-70, -30, -5, 20, 45, 80)], ue_m=[3, 25], region_m=region)
    links = simulate(scenario, 20)
    with pytest.raises(ValueError, match="collinear"):
        locate(links)
    assert errors(locate(links, region_m=region), scenario.ue_m).max() < noise_limit_m(scenario)


def test_two_exact_solutions_are_both_covered():
    scenario = DEFAULT.replace(bs_m=[[0, 0], [40, 0], [0, 40]], ue_m=[-30, -30], tx_power_dbm=30)
    fixes = locate(simulate(scenario, 20), method="delay")
    # Of two equally likely solutions, the wrong one is off by sqrt(2) times `std_m`. The rest allows for the noise.
    assert np.all(errors(fixes, scenario.ue_m) < 2 * fixes.std_m)


@pytest.mark.filterwarnings("ignore:two positions fit")
@pytest.mark.parametrize("ue_m", [[-8, -0.3], [-3, -1], [-20, -20]])
def test_two_roots_with_the_same_integers_are_rivals(ue_m):
    bands = [mbcpp.Band(carrier_hz, n_subcarriers=200, tx_power_dbm=10) for carrier_hz in (7.5e9, 17.1e9, 5.75e9)]
    fixes = locate(simulate(mbcpp.Scenario([[0, 0], [20, 0], [0, 20]], ue_m, bands), 50))
    assert np.all(errors(fixes, ue_m) < 5 * fixes.std_m)  # as in `noise_limit_m`. An overlooked root is far beyond it


def test_one_bad_epoch_fails_alone():
    links = simulate(DEFAULT, 3)
    with pytest.warns(mbcpp.InputWarning, match="1 of 3 epochs failed"):
        fixes = locate(links.select((links.epoch != 1) | (links.bs < 2)))
    assert fixes.status.tolist() == ["fixed", "failed", "fixed"]
    assert "too few BSs" in fixes.reason[1]
    assert np.isnan(fixes.std_m[1])
    with pytest.raises(ValueError, match="too few BSs"):
        locate(links.select(links.bs < 2))


def test_an_epoch_that_the_reference_lacks_fails_alone():
    links = simulate(DEFAULT, 3)
    reference = simulate(DEFAULT.replace(ue_m=[9, 9]), 2, seed=1)
    with pytest.warns(mbcpp.InputWarning, match="failed"), pytest.warns(mbcpp.InputWarning, match="no match"):
        fixes = locate(links, reference=reference, reference_position_m=[9, 9])
    assert fixes.status.tolist() == ["fixed", "fixed", "failed"]


def test_a_lone_band_gives_its_delay_only():
    links = simulate(DEFAULT.replace(assignment=[[1, 1]] + [[1, 0]] * 5, tx_power_dbm=10), 5)
    with pytest.warns(mbcpp.InputWarning, match="delay only"):
        fixes = locate(links)
    without = locate(links.replace(phase_cycles=np.where(links.carrier_hz > 5e9, np.nan, links.phase_cycles)))
    assert np.array_equal(fixes.position_m, without.position_m)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "twostage"}, "Did you mean 'two_stage'"),
        ({"n_search": 5}, "belongs to"),
        ({"height_m": 1}, "3-D"),
        ({"max_failure_rate": 0}, "max_failure_rate"),
        ({"region_m": [[1, 1], [0, 0]]}, "lower one first"),
        ({"reference_position_m": [0, 0]}, "both"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        locate(simulate(DEFAULT), **options)
