"""National grids, degrees and their digits. The truth comes from pyproj's own topocentric frame."""

import io

import numpy as np
import pyproj
import pytest
from cases import EIGHT_M, circle, in_a_poor_network, links_at
from helpers import ROOT, errors, fixed_errors, read, with_warnings
from numpy.testing import assert_allclose
from tracks import TWO_BANDS, timed

import mbcpp

HEIGHTS_M = [8, 3, 7.5, 2.5, 6, 9, 4, 5]
LONDON = (51.5, -0.12, 0.0)
FOOT_M = 1200 / 3937


def scattered(n, seed=0):
    return np.random.default_rng(seed).uniform([2, 2], [38, 28], (n, 2))


def site_links(places_m, n_bs=6, seed=0):
    bs_m = np.c_[EIGHT_M, HEIGHTS_M][:n_bs, : places_m.shape[1]]
    return links_at(bs_m, places_m, TWO_BANDS, (0.1, 0.01), seed=seed)


def geodetic_of(local_m, origin):
    """Latitude, longitude and height of points east, north and up of the origin."""
    lat, lon, height = origin
    steps = f"+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0={lat} +lon_0={lon} +h_0={height}"
    padded_m = np.c_[local_m, np.zeros(len(local_m))][:, :3]
    centred = pyproj.Transformer.from_pipeline(steps).transform(*padded_m.T)
    return np.transpose(pyproj.Transformer.from_crs(4978, 4979).transform(*centred))


def in_degrees(links, origin=LONDON):
    geodetic = geodetic_of(links.bs_m, origin)
    table = links.to_frame().drop(columns=["x_m", "y_m", "z_m"], errors="ignore")
    dims = links.bs_m.shape[1]
    table[["lat_deg", "lon_deg", "height_m"][:dims]] = geodetic[:, :dims]
    return table


def on_grid(local_m, origin, crs):
    lat, lon, _ = geodetic_of(local_m, origin).T
    return np.transpose(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))


def ground_errors_m(fixes, places_m, origin=LONDON):
    lat, lon, _ = geodetic_of(places_m, origin).T
    return pyproj.Geod(ellps="WGS84").inv(fixes.geodetic[:, 1], fixes.geodetic[:, 0], lon, lat)[2]


@pytest.mark.filterwarnings("ignore:Best transformation")
@pytest.mark.parametrize(
    ("crs", "origin"),
    [
        ("EPSG:27700", LONDON),
        ("EPSG:31467", (50.1, 8.7, 0)),
        ("EPSG:28992", (52.1, 5.1, 0)),
        ("EPSG:2056", (46.95, 7.44, 0)),
        ("EPSG:27572", (46.8, 2.4, 0)),
        ("EPSG:23031", (41.4, 2.15, 0)),
    ],
)
def test_degrees_are_wgs_84_on_a_national_grid(crs, origin):
    places_m = scattered(20)
    links = site_links(places_m)
    from_grid, said = with_warnings(mbcpp.locate, links.replace(bs_m=on_grid(links.bs_m, origin, crs), crs=crs))
    assert from_grid.crs == crs and f"accuracy of {from_grid.datum_accuracy_m:g} m" in said
    assert fixed_errors(from_grid, on_grid(places_m, origin, crs), 0.95)[0].max() < 0.003
    assert ground_errors_m(from_grid, places_m, origin).max() < 2 * from_grid.datum_accuracy_m

    from_degrees, _ = with_warnings(mbcpp.locate, read(in_degrees(links, origin), crs=crs))
    assert fixed_errors(from_degrees, on_grid(places_m, origin, crs), 0.95)[0].max() < 2 * from_grid.datum_accuracy_m
    assert np.quantile(ground_errors_m(from_degrees, places_m, origin), 0.9) < 0.002


def test_a_site_on_the_border_of_two_shifts_is_not_torn():
    from mbcpp.model.systems import _published_systems

    crs = "EPSG:23031"
    area = _published_systems(crs)[0].to_degrees.area_of_use
    origin = (area.south - 15 / 111e3, np.clip(3, area.west + 0.1, area.east - 0.1), 0)
    places_m = scattered(20)
    fixes, _ = with_warnings(mbcpp.locate, read(in_degrees(site_links(places_m), origin), crs=crs))
    assert (fixes.status == "fixed").all() and ground_errors_m(fixes, places_m, origin).max() < 0.003


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Best transformation")
@pytest.mark.parametrize("with_height", [False, True])
def test_heights_in_feet(with_height):
    origin = (40.75, -73.98, 30.0)
    places_m = np.c_[scattered(20), np.full(20, 1.5)]
    links = site_links(places_m, 8)

    def in_feet(local_m):
        return np.c_[on_grid(local_m, origin, 2263), geodetic_of(local_m, origin)[:, 2] / FOOT_M]

    options = {"height_m": 31.5 / FOOT_M} if with_height else {"region_m": [[-np.inf] * 3, [np.inf, np.inf, 106]]}
    table = links.replace(bs_m=in_feet(links.bs_m), crs="EPSG:2263+6360")
    fixes, said = with_warnings(mbcpp.locate, table, **options)
    error_ft, std_m = fixed_errors(fixes, in_feet(places_m), 0.8)
    assert np.all(FOOT_M * error_ft < 4 * std_m) and ("height_m is taken" in said) == with_height
    assert_allclose(np.median(fixes.geodetic[:, 2]), 31.5, atol=0.005)
    _, said = with_warnings(mbcpp.locate, table.replace(crs="EPSG:2263"))
    assert "z_m is taken as metres" in said


def test_the_frame_of_degrees_stays_put():
    origin = (51.50049, -0.12045, 0)  # so that the first two BSs round to different thousandths
    path_m = circle(30)
    table = in_degrees(timed(site_links(path_m)), origin)
    whole = mbcpp.track(read(table))
    backwards = mbcpp.track(read(table.sort_values(["epoch", "bs"], ascending=[True, False])))
    assert backwards.crs == whole.crs and "+lat_0=51.500 +lon_0=-0.120" in whole.to_frame().crs[0]
    assert_allclose(backwards.position_m, whole.position_m, rtol=0, atol=1e-6)

    tracker = mbcpp.Tracker()
    for epoch, rows in table.groupby("epoch"):
        fixes = tracker.update(read(rows[rows.bs > 1] if epoch >= 20 else rows))
        assert fixes.crs == whole.crs and errors(fixes, whole.position_m[epoch]) < (0.01 if epoch >= 5 else 0.5)
    with pytest.raises(mbcpp.InputError, match="no crs"):
        tracker.update(site_links(path_m[:1]), time_s=5)


@pytest.mark.parametrize("digits", [5, 6, 7, "float32"])
@pytest.mark.parametrize("solver", [mbcpp.locate, mbcpp.track])
def test_rounded_degrees_count_as_a_survey_error(solver, digits):
    path_m = circle(30)
    table = in_degrees(timed(site_links(path_m)))
    columns = ["lat_deg", "lon_deg"]
    table[columns] = table[columns].astype(np.float32) if digits == "float32" else table[columns].round(digits)
    fixes, said = with_warnings(solver, read(table))
    assert "digits count as a survey error" in said and "carrier" not in said
    assert np.mean(ground_errors_m(fixes, path_m) < 4 * fixes.std_m) > 0.9
    assert not np.any((fixes.status == "fixed") & (ground_errors_m(fixes, path_m) > 5 * fixes.std_m))
    assert digits != 7 or np.mean(fixes.status == "fixed") > 0.5


def test_round_degrees_can_be_exact():
    degrees = np.array([[0, 0], [0, 6], [3, 6], [3, 0], [-1, 3], [4, 2]]) * 1e-4 + LONDON[:2]
    flat = pyproj.Proj(proj="aeqd", ellps="WGS84", lat_0=LONDON[0], lon_0=LONDON[1])
    links = links_at(np.transpose(flat(degrees[:, 1], degrees[:, 0])), scattered(10), TWO_BANDS, (0.1, 0.01))
    table = in_degrees(links).round({"lat_deg": 4, "lon_deg": 4})
    assert (mbcpp.locate(read(table), bs_position_std_m=0).status == "fixed").all()


def test_a_calibration_in_degrees_applies_to_a_file_with_another_origin():
    origin = (51.50049, -0.12045, 0)
    places_m = scattered(80)
    table = in_degrees(in_a_poor_network(site_links(places_m, 8), 0.01, 1e-9, 1), origin)
    calibration = mbcpp.calibrate(read(table[table.epoch < 60]), bs_position_std_m=0.01)
    later = read(table[(table.epoch >= 60) & (table.bs > 0)])
    assert later.crs != read(table).crs
    fixes = mbcpp.locate(later, calibration=calibration)
    assert np.mean(fixes.status == "fixed") > 0.9 and np.median(ground_errors_m(fixes, places_m[60:], origin)) < 0.015

    table.loc[table.bs == 3, "lat_deg"] += 1e-8
    with pytest.raises(mbcpp.InputError, match=r"other surveyed positions for BS 3\."):
        mbcpp.locate(read(table[table.bs > 0]), calibration=calibration)


@pytest.mark.parametrize(("name", "crs"), [("degrees", None), ("degrees_on_grid", "EPSG:27700")])
def test_stored_calibrations_in_degrees(name, crs):
    """Both were made by the release 51f6340, from a file that began with BS 2."""
    origin = (51.50045, -0.12045, 0)
    places_m = scattered(80)
    table = in_degrees(in_a_poor_network(site_links(places_m, 8), 0.01, 1e-9, 1), origin)
    calibration = mbcpp.read_calibration(ROOT / "tests" / "stored" / f"calibration_{name}.csv")
    fixes, _ = with_warnings(mbcpp.locate, read(table[table.epoch >= 60], crs=crs), calibration=calibration)
    assert np.mean(fixes.status == "fixed") > 0.9 and np.median(ground_errors_m(fixes, places_m[60:], origin)) < 0.015


def test_swapped_axes_are_named():
    links = site_links(scattered(20))
    swapped = in_degrees(links, (48.1, 11.6, 0)).rename(columns={"lat_deg": "lon_deg", "lon_deg": "lat_deg"})
    fixes, said = with_warnings(mbcpp.locate, read(swapped))
    assert "latitude and longitude were swapped" in said and not (fixes.status == "fixed").any()

    northing_first = on_grid(links.bs_m, (50.1, 8.7, 0), 31467)[:, ::-1]
    fixes, said = with_warnings(mbcpp.locate, links.replace(bs_m=northing_first, crs="EPSG:31467"))
    assert "x_m and y_m were swapped" in said and not (fixes.status == "fixed").any()


@pytest.mark.parametrize(("size", "carriers"), [(1, TWO_BANDS), (5, TWO_BANDS), (1, (3.5e9, 28e9))])
def test_a_high_site_in_two_dimensions_is_named(size, carriers):
    links = links_at(size * EIGHT_M, size * scattered(60), carriers, (0.1, 0.01))
    fixes, said = with_warnings(mbcpp.locate, read(in_degrees(links, (39.74, -104.99, 1600))))
    height_m = float(said.partition("height of about ")[2].split()[0])
    assert abs(height_m - 1600) < 400 and "carrier" not in said and not (fixes.status == "fixed").any()


def test_a_region_across_the_antimeridian():
    origin = (-16.8, 179.9998, 0)
    places_m = scattered(10)
    links = read(in_degrees(site_links(places_m), origin))
    fixes = mbcpp.locate(links, region_m=[[-16.801, 179.999], [-16.799, -179.999]])
    assert (fixes.status == "fixed").all() and ground_errors_m(fixes, places_m, origin).max() < 0.003
    with pytest.raises(mbcpp.InputError, match="lower one first"):
        mbcpp.locate(links, region_m=[[-16.801, 179.9999], [-16.799, 179.999]])


def test_fixes_name_their_crs_in_the_file():
    out = io.StringIO()
    mbcpp.write_csv(mbcpp.locate(read(in_degrees(site_links(scattered(1))))), out)
    assert out.getvalue().splitlines()[0].endswith("crs,datum_accuracy_m")
