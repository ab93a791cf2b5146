"""Real satellite recordings. Their truth is a long static solution of the same data, and not a survey."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import cli, errors, outside_data, outside_json, rms

import mbcpp


def solve(name, keep=None, **options):
    truth = outside_json(f"{name}/truth.json")
    rover, reference = (mbcpp.read_measurements(outside_data(f"{name}/{role}.csv")) for role in ("rover", "reference"))
    rover = rover if keep is None else rover.select(rover.carrier_hz == keep)
    fixes = mbcpp.locate(rover, reference=reference, reference_position_m=truth["reference_ecef_m"], **options)
    return fixes, errors(fixes, truth["rover_ecef_m"]), fixes.status == "fixed"


OPTIONS = [{}, {"method": "two_stage"}, {"range_bias": "per_band"}]


@pytest.mark.parametrize("options", OPTIONS)
def test_geonet(options):
    fixes, error, fixed = solve("gnss_geonet_3km", **options)
    assert len(fixes) == 120 and fixed.sum() >= 115  # RTKLIB's
    assert np.median(error) <= 0.008  # two thirds of RTKLIB's RMS of 11.8 mm, as a median is of an RMS along one axis
    assert np.all(error[fixed] < 3 * fixes.std_m[fixed])


def test_geonet_has_the_integers_of_the_true_position():
    truth = outside_json("gnss_geonet_3km/truth.json")
    fixes, _, fixed = solve("gnss_geonet_3km")
    assert fixed.sum() >= 115  # RTKLIB's
    tables = [mbcpp.read_measurements(outside_data(f"gnss_geonet_3km/{role}.csv")) for role in ("rover", "reference")]
    links = mbcpp.subtract_reference(*tables, truth["reference_ecef_m"])
    for epoch in fixes.epoch[fixes.status == "fixed"]:
        for carrier_hz in np.unique(links.carrier_hz):
            rows = (links.epoch == epoch) & (links.carrier_hz == carrier_hz)
            both = np.array([fixes.position_m[epoch], truth["rover_ecef_m"]])
            cycles = (
                links.phase_cycles[rows]
                - np.linalg.norm(links.bs_m[rows] - both[:, None], axis=2) * carrier_hz / 299_792_458
            )
            assert np.array_equal(*np.rint(cycles - cycles[:, :1]))


def test_geonet_on_one_band_cannot_be_trusted():
    fixes, error, fixed = solve("gnss_geonet_3km", keep=1575.42e6)
    assert not fixed.any() and rms(error) > 0.1  # half a wavelength
    assert np.all(error < 3 * fixes.std_m)


@pytest.mark.parametrize("options", OPTIONS)
def test_matrtklib(options):
    _, error, fixed = solve("gnss_matrtklib_1m", **options)
    assert fixed.sum() == 101 and rms(error) <= 0.0031  # RTKLIB's


def test_from_the_command_line():
    folder = outside_data("gnss_matrtklib_1m")
    truth = outside_json("gnss_matrtklib_1m/truth.json")
    position = ",".join(map(str, truth["reference_ecef_m"]))
    done = cli(
        "locate", folder / "rover.csv", "--reference", folder / "reference.csv", f"--reference-position={position}"
    )
    table = pd.read_csv(io.StringIO(done.stdout))
    assert done.stderr.endswith("101 fixed, 0 float, 0 failed\n") and "warning" not in done.stderr
    assert np.abs(table[["x_m", "y_m", "z_m"]] - truth["rover_ecef_m"]).max().max() < 0.01


def test_a_flipped_sign_is_noticed_through_a_reference():
    truth = outside_json("gnss_geonet_3km/truth.json")
    rover, reference = (
        mbcpp.read_measurements(outside_data(f"gnss_geonet_3km/{role}.csv"), phase_sign=-1)
        for role in ("rover", "reference")
    )
    with pytest.warns(mbcpp.InputWarning, match="opposite sign"):
        fixes = mbcpp.locate(rover, reference=reference, reference_position_m=truth["reference_ecef_m"])
    by_chance = np.array(["convention" in reason for reason in fixes.reason])
    assert by_chance.any() and not (fixes.status == "fixed").any()
    assert np.all(errors(fixes, truth["rover_ecef_m"])[by_chance] < 3 * fixes.std_m[by_chance])
