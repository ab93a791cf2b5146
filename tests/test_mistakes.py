"""A mistake in the input never gives a confident wrong position, and its cause is named."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from cases import EIGHT_M, SIX_M, C, circle, links_at
from helpers import assert_not_fixed_but_honest, errors, fixed_errors, read, with_warnings
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import locate

UE_M = np.tile([5.0, 10], (20, 1))
LINKS = links_at(SIX_M, UE_M)
MOST_STDS = 4  # an error along one axis exceeds this once in 15,000 times, and no test here has over 100 epochs


def assert_all_fixed_and_right(fixes, truth_m):
    error_m, std_m = fixed_errors(fixes, truth_m, least_share=1)
    assert np.all(error_m < MOST_STDS * std_m)
    assert std_m.max() < 1e-3  # phases of a tenth or half of a millimetre, in a sound geometry


@pytest.mark.parametrize("noise", [0, 1])
def test_delays_that_were_normalised_to_zero(noise):
    links = links_at(np.array([[0, 0], [40, 0], [40, 30], [0, 30.0]]), UE_M)
    rng = np.random.default_rng(0)
    zeros = {
        "range_m": noise * rng.normal(0, 0.1, len(links)),
        "phase_cycles": noise * rng.normal(0, 0.005, len(links)),
    }
    with pytest.warns(mbcpp.InputWarning, match="normalize_delays"):
        fixes = locate(links.replace(**zeros))
    assert not np.any(fixes.status == "fixed") and np.all(errors(fixes, UE_M) < 3 * fixes.std_m)


@pytest.mark.parametrize("region_m", [[[-30, -30, 0], [30, 30, 9]], [[-30, -30, -50], [30, 30, 10]]])
def test_the_axis_of_a_ring_gives_no_height(region_m):
    angle = np.arange(6) * np.pi / 3
    links = links_at(np.c_[20 * np.cos(angle), 20 * np.sin(angle), np.full(6, 10)], np.tile([0, 0, 1.5], (50, 1)))
    fixes = with_warnings(locate, links, region_m=region_m)[0]
    assert not np.any(fixes.status == "fixed") and "height" in fixes.reason[0]
    assert set(locate(links, height_m=1.5).status) == {"fixed"}


def test_two_positions_that_fit_exactly():
    bs_m = np.array([[0, 0, 20], [60, 0, 25], [0, 50, 22], [55, 45, 24.0]])
    ue_m = np.tile([10, 5, 1.5], (10, 1))
    fixes, said = with_warnings(locate, links_at(bs_m, ue_m, noise=(0.01, 0.005)))
    assert "height or a region" in said and not np.any(fixes.status == "fixed")
    residual = fixes.links.range_residual_m
    assert np.abs(residual).max() < MOST_STDS * 0.01  # so it is one of the two, and not their midpoint


def _swapped(links):
    return links.replace(bs_m=SIX_M[[1, 0, 2, 3, 4, 5]][links.bs])


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        (LINKS.replace(range_m=2 * LINKS.range_m), "round trips"),
        (LINKS.replace(range_m=2 * LINKS.range_m, phase_cycles=2 * LINKS.phase_cycles), "round_trip"),
        (LINKS.replace(range_m=-LINKS.range_m), "RSTD"),
        (LINKS.replace(carrier_hz=LINKS.carrier_hz + np.where(LINKS.carrier_hz < 5e9, 2e6, 0)), "MHz lower"),
        (LINKS.replace(carrier_hz=LINKS.carrier_hz - 7e6), "MHz higher"),
        (_swapped(LINKS), "BS 0 and BS 1 swapped"),
    ],
)
def test_the_cause_is_named(links, cause):
    fixes, said = with_warnings(locate, links)
    assert cause in said
    if "swapped" in cause:  # the other four BSs can check each other, so the two are left out
        error_m, std_m = fixed_errors(fixes, UE_M, least_share=0.5)  # with fewer, advice would withdraw them
        assert np.all(error_m < MOST_STDS * std_m)
    else:
        assert not np.any(fixes.status == "fixed")


@pytest.mark.parametrize("off_m", [0.05, 3])
def test_a_wrong_reference_position(off_m):
    unit = links_at(SIX_M, np.tile([-10.0, 0], (20, 1)), seed=1)
    fixes, said = with_warnings(locate, LINKS, reference=unit, reference_position_m=[-10 + off_m, 0])
    assert "reference position" in said and not np.any(fixes.status == "fixed")


@pytest.mark.parametrize("n_flipped", [3, 14, 20])
def test_without_learning_each_epoch_stands_alone(n_flipped):
    links = LINKS.replace(phase_cycles=np.where(LINKS.epoch < n_flipped, -1, 1) * LINKS.phase_cycles)
    together, said = with_warnings(locate, links, learn=False)
    assert together.status.tolist() == ["float"] * n_flipped + ["fixed"] * (20 - n_flipped)
    assert ("opposite sign" in said) == (n_flipped > 10)
    for e in (0, 1, 2, 19):
        alone = with_warnings(locate, links.select(links.epoch == e), learn=False)[0]
        assert alone.reason[0] == together.reason[e]
        assert_allclose(alone.position_m[0], together.position_m[e], rtol=0, atol=1e-9)
        assert_allclose(alone.std_m[0], together.std_m[e], rtol=1e-9)


def test_one_epoch_of_zeros_does_not_hide_a_flipped_sign():
    range_m = np.where(LINKS.epoch == 3, 0, LINKS.range_m)
    said = with_warnings(locate, LINKS.replace(range_m=range_m, phase_cycles=-LINKS.phase_cycles))[1]
    assert "opposite sign" in said and "normalize_delays" in said


def test_a_lone_range_is_not_taken_for_equal_ranges():
    is_first_link = (LINKS.bs == 0) & (LINKS.carrier_hz == 3.5e9)
    links = LINKS.replace(range_m=np.where(is_first_link, LINKS.range_m, np.nan)).select(LINKS.epoch < 2)
    fixes = locate(links, region_m=[[4.5, 9.5], [5.5, 10.5]])
    assert_all_fixed_and_right(fixes, UE_M[:2])


def test_a_missing_range_does_not_keep_a_withdrawn_fix_precise():
    links = links_at(np.array([[0, 0], [40, 0], [40, 30], [0, 30.0]]), UE_M)
    is_empty = links.epoch == 0
    range_m = np.where(is_empty, 7.0, links.range_m)
    range_m[-1] = np.nan
    links = links.replace(range_m=range_m, phase_cycles=np.where(is_empty, 0, links.phase_cycles))
    fixes = with_warnings(locate, links)[0]
    assert "all delays" in fixes.reason[0]
    assert fixes.std_m[0] > 0.1 / np.sqrt(8)  # no better than the mean of its eight ranges


def test_a_missing_range_does_not_flatten_the_earth():
    bs_m = np.c_[15 * SIX_M, [12, 20, 9, 30, 15, 25]]
    ue_m = np.tile([500, 450, 1.5], (3, 1))
    links = links_at(bs_m, ue_m, (3.5e9, 3.8e9), (0.03, 0.005))
    links = links.replace(bs_m=on_earth(links.bs_m)[1], range_m=np.append(np.nan, links.range_m[1:]))
    geodetic, truth_m = on_earth(ue_m)
    fixes = locate(links, height_m=geodetic[0, 2])
    assert_all_fixed_and_right(fixes, truth_m)  # the Earth has fallen away by 2 cm there


def test_one_warning_does_not_hide_another():
    flipped = LINKS.replace(phase_cycles=-LINKS.phase_cycles).select((LINKS.epoch != 3) | (LINKS.bs < 2))
    said = with_warnings(locate, flipped)[1]
    assert "opposite sign" in said and "1 of 20 epochs failed" in said


def test_a_reference_is_matched_by_number_or_time():
    table = LINKS.to_frame()
    unit = links_at(SIX_M, np.tile([-10.0, 0], (20, 1)), seed=1).to_frame()
    links = read(table.assign(epoch=0.5 * table.epoch))
    options = {"reference_position_m": [-10, 0]}
    time_s = 0.5 * unit.epoch + np.where(unit.epoch == 4, 0.001, 0)
    late = read(unit.assign(epoch=[f"{t:.3f}" for t in time_s]))
    assert_all_fixed_and_right(locate(links, reference=late, **options), UE_M)
    renamed = read(unit.assign(epoch=0.5 * unit.epoch, bs=[f"G {bs}" for bs in unit.bs]))
    with pytest.raises(mbcpp.InputError, match="BS.*G0\\d.*G \\d"):
        locate(
            read(table.assign(epoch=0.5 * table.epoch, bs=[f"G0{bs}" for bs in table.bs])), reference=renamed, **options
        )


def on_earth(local_m):
    """Longitude, latitude and height, and Earth-centred coordinates, of points east, north and up of a place."""
    steps = "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0=61.45 +lon_0=27.1 +h_0=120"
    centred = np.transpose(pyproj.Transformer.from_pipeline(steps).transform(*local_m.T))
    return np.transpose(pyproj.Transformer.from_crs(4978, 4979, always_xy=True).transform(*centred.T)), centred


@pytest.mark.parametrize("form", ["degrees", "utm", "earth_centred"])
def test_geographic_coordinates(form):
    bs_m = np.c_[SIX_M, [12, 20, 9, 30, 15, 25]]
    ue_m = np.tile([30, 30, 1.5], (20, 1))
    links = links_at(bs_m, ue_m, (3.5e9,), (0.03, 0.005))
    table = links.to_frame()
    geodetic, centred = on_earth(links.bs_m)
    truth, _ = on_earth(ue_m)
    if form == "degrees":
        table = table.drop(columns=["x_m", "y_m", "z_m"])
        table[["Longitude", "Latitude", "height_m"]] = geodetic
    else:
        utm = np.transpose(pyproj.Transformer.from_crs(4326, 32635, always_xy=True).transform(*geodetic.T))
        table[["x_m", "y_m", "z_m"]] = utm if form == "utm" else centred
    found = locate(read(table, crs="EPSG:32635" if form == "utm" else None), height_m=truth[0, 2]).to_frame()
    assert set(found.status) == {"fixed"}
    metres_per_degree = 111e3 * np.array([np.cos(np.radians(61.45)), 1])
    error_m = np.linalg.norm((found[["lon_deg", "lat_deg"]] - truth[:, :2]) * metres_per_degree, axis=1)
    assert np.all(error_m < MOST_STDS * found.std_m) and found.std_m.max() < 1e-3
    assert_allclose(found.height_m, truth[:, 2], rtol=0, atol=1e-5)  # a rough position 1 m off tilts it by 7 µm


def test_map_coordinates_without_their_crs():
    links = links_at(SIX_M, np.tile([30.0, 30], (50, 1)), (3.5e9,), (0.1, 0.02))
    origin = np.array([500_000, 6_800_000])
    fixes, said = with_warnings(locate, links.replace(bs_m=origin + 0.9996 * links.bs_m))
    assert "map coordinates" in said
    assert_not_fixed_but_honest(fixes, origin + 0.9996 * 30)  # the scale may move a BS by a quarter of a wavelength
    with pytest.raises(mbcpp.InputError, match="degrees"):
        locate(links.replace(bs_m=[27.1, 61.45] + links.bs_m / 1e5))


@pytest.mark.parametrize("column", ["up_m", "elevation_m", "bs_z_m", "altitude", "Height (m)", "z"])
def test_a_column_of_heights_is_read_or_refused_by_name(column):
    links = links_at(np.c_[SIX_M, np.arange(6) + 5], np.tile([5, 10, 1.5], (2, 1)))
    try:
        assert np.array_equal(read(links.to_frame().rename(columns={"z_m": column})).bs_m, links.bs_m)
    except mbcpp.InputError as error:
        assert column.lower().split()[0] in str(error).lower()


@pytest.mark.parametrize(("path", "factor"), [("one_way", 1), ("round_trip", 2)])
def test_round_trips(path, factor):
    links = links_at(SIX_M, UE_M, (factor * 3.5e9, factor * 12e9))
    table = links.to_frame().drop(columns=["range_m", "range_std_m"])
    table = table.assign(carrier_hz=table.carrier_hz / factor, rtt_ns=2e9 * links.range_m / C, rtt_std_ns=2e8 / C)
    assert_all_fixed_and_right(locate(read(table, phase_path=path)), UE_M)
    with pytest.raises(mbcpp.InputError, match="phase_path"):
        read(table)


def test_links_that_are_written_as_zeros():
    table = LINKS.to_frame()
    table.loc[table.bs.isin([1, 4]) & (table.epoch < 10), ["range_m", "phase_cycles"]] = 0
    links, said = with_warnings(read, table)
    assert "0 stands for nothing" in said and len(links) == 200
    fixes = with_warnings(locate, links)[0]
    assert set(fixes.status[10:]) == {"fixed"}
    assert np.all(errors(fixes, UE_M) < MOST_STDS * fixes.std_m)
    assert len(read(mbcpp.difference(LINKS).to_frame())) == len(LINKS)


def test_an_epoch_that_loses_every_link_keeps_its_row(tmp_path):
    table = LINKS.to_frame().astype(object)
    table.loc[table.epoch == 2, ["range_m", "phase_cycles"]] = "N/A"
    mbcpp.write_csv(with_warnings(read, table)[0], tmp_path / "again.csv")
    fixes = with_warnings(lambda: locate(mbcpp.read_measurements(tmp_path / "again.csv")))[0]
    assert fixes.status.tolist() == ["fixed"] * 2 + ["failed"] + ["fixed"] * 17


def test_a_wide_table_is_told_how_to_reshape():
    wide = pd.DataFrame({"epoch": [0, 1]} | {f"range_m_bs{k}": 1.0 for k in range(6)})
    with pytest.raises(mbcpp.InputError, match="wide_to_long|melt"):
        read(wide)


@pytest.mark.parametrize(("solver", "n_bs"), [(locate, 4), (locate, 5), (locate, 6), (locate, 8), (mbcpp.track, 6)])
@pytest.mark.parametrize("offset_hz", [2e6, -2e6])
def test_a_carrier_that_is_off_is_named_though_the_epochs_fix(solver, offset_hz, n_bs):
    places_m = circle(100) if solver is mbcpp.track else np.random.default_rng(0).uniform([2, 2], [38, 28], (60, 2))
    links = links_at(EIGHT_M[:n_bs], places_m, (3.5e9, 3.8e9), (0.1, 0.01))
    links = links.replace(carrier_hz=links.carrier_hz + offset_hz, time_s=0.05 * links.epoch)
    fixes, said = with_warnings(solver, links)
    assert "the carrier at" in said and ("lower" if offset_hz > 0 else "higher") in said
    assert not (fixes.status == "fixed").any()
