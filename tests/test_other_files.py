"""Scenario and channel files, and the files that every release must still open."""

import contextlib
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, errors
from hypothesis import given, settings, strategies as st
from scipy.io import savemat

import mbcpp

TOML = (ROOT / "mbcpp" / "scenarios" / "paper.toml").read_text()
ARRAYS = vars(mbcpp.simulate_channels(mbcpp.default_scenario().replace(n_subcarriers=24, tx_power_dbm=30)))
STORED = ROOT / "tests" / "stored"


def saved(save, arrays):
    buffer = io.BytesIO()
    save(buffer, arrays)
    return buffer.getvalue()


def npz(buffer, arrays):
    np.savez(buffer, **arrays)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_scenario_encodings(encoding, line_end):
    data = f"# Töölö\n{TOML}".replace("\n", line_end).encode(encoding)
    assert mbcpp.read_scenario(io.BytesIO(data)) == mbcpp.default_scenario()


def test_an_nr_band_in_a_scenario():
    text = f"{TOML}\n[[bands]]\narfcn = 2079167\nchannel_bandwidth_hz = 100e6\nspacing_hz = 120e3"
    scenario = mbcpp.read_scenario(io.StringIO(text))
    assert scenario.bands[2] == mbcpp.Band(28000.08e6, n_subcarriers=792, spacing_hz=120e3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML.replace("ue_m", "ue"), "unknown key 'ue'. Did you mean 'ue_m'"),
        (TOML.replace("3.5e9", "3.5"), "band 1: carrier_hz.*3.5 GHz"),
        (TOML.replace("3.5e9", "3,5e9"), "line 9"),
        (TOML.replace("3.5e9", '"3.5 GHz"'), "carrier_hz must be a number"),
        (TOML + "noise_figure_db = 7", "belongs above"),
        (TOML.split("[[bands]]")[0], "bands is missing"),
        (TOML + "#" * 2**20, "limit"),
    ],
    ids=range(7),
)
def test_scenario_messages(text, message):
    with pytest.raises(mbcpp.InputError, match=message):
        mbcpp.read_scenario(io.StringIO(text))


@settings(max_examples=300)
@given(
    st.sampled_from(
        [line.split(" =")[0] for line in TOML.splitlines() if " = " in line] + ["assignment", "region_m", "bands"]
    ),
    st.sampled_from(
        [
            "true",
            "nan",
            "-inf",
            "[]",
            "[[]]",
            "[1, [2]]",
            "{}",
            "[{}]",
            '"x"',
            "1979-05-27",
            "1e308",
            "-1",
            "0",
            "9" * 400,
            "[[1, 2], [3]]",
            '["1", 2]',
        ]
    ),
)
def test_any_value_in_a_scenario_gives_a_result_or_our_error(key, value):
    setting = f"{key} = {value}"
    if f"\n{key} =" in TOML:
        text = "\n".join(setting if line.startswith(f"{key} =") else line for line in TOML.splitlines())
    elif key == "bands":
        text = f"{setting}\n{TOML.split('[[bands]]')[0]}"
    else:
        text = f"{setting}\n{TOML}"
    with contextlib.suppress(mbcpp.InputError):
        assert mbcpp.error_bounds(mbcpp.read_scenario(io.StringIO(text))).peb_delay_m > 0


def test_matlab_habits():
    names = np.array([f"mast {k}" for k in ARRAYS["bs"]], dtype=object)
    arrays = ARRAYS | {"response": ARRAYS["response"][0], "bs": names[:, None], "spacing_hz": 30e3, "notes": {"day": 2}}
    channels = mbcpp.read_channels(io.BytesIO(saved(savemat, arrays)))
    assert channels.bs.tolist() == names.tolist()
    assert np.array_equal(channels.response, ARRAYS["response"])
    with pytest.raises(ValueError, match="damaged"):
        mbcpp.read_channels(io.BytesIO(b"MATLAB 7.3 MAT-file" + bytes(200)))


def test_an_array_that_would_unpack_past_the_limit():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive, archive.open("response.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 100, 1000)}
        )
    with pytest.raises(ValueError, match="too many bytes in response.*limit"):
        mbcpp.read_channels(io.BytesIO(buffer.getvalue()))


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    with pytest.raises(ValueError, match="pickled"):
        mbcpp.read_channels(io.BytesIO(saved(npz, ARRAYS | {"bs": np.array([Trap()])})))
    mbcpp.read_channels(io.BytesIO(saved(npz, ARRAYS | {"ignored": np.array([Trap()])})))
    assert not (tmp_path / "ran").exists()


@settings(max_examples=300)
@given(
    st.sampled_from([npz, lambda buffer, arrays: savemat(buffer, arrays, do_compression=True)]),
    st.integers(0, 10**6),
    st.integers(0, 9),
    st.binary(max_size=4),
)
def test_a_mutated_channel_file_gives_a_result_or_our_error(save, place, length, piece):
    data = saved(save, ARRAYS)
    start = place % len(data)
    mutated = data[:start] + piece + data[start + length :]
    with contextlib.suppress(mbcpp.InputError):
        assert mbcpp.read_channels(io.BytesIO(mutated)).response.shape == (1, 12, 24)


def test_files_of_format_1_still_open():
    """These files must never be changed. A new format version adds its own."""
    scenario = mbcpp.read_scenario(STORED / "scenario_v1.toml")
    assert scenario.phase_offset == "shared"
    assert scenario.assignment.sum() == 11
    assert scenario.bands[1].spacing_hz == 60e3
    links = mbcpp.read_measurements(STORED / "links_v1.csv")
    assert len(set(links.offset_group)) == 1
    assert links.bs_clock_std_s.max() == 2e-12
    limit_m = 4 * mbcpp.error_bounds(scenario).peb_known_m  # an error of four times its RMS has a chance below 1e-4
    for stored in (links, mbcpp.measure(STORED / "channels_v1.npz")):
        fixes = mbcpp.locate(stored)
        assert set(fixes.status) == {"fixed"}
        assert errors(fixes, scenario.ue_m).max() < limit_m
    for name, frame in [
        ("sweep_v1.csv", mbcpp.sweep(scenario, {"tx_power_dbm": [20]}, n_trials=5)),
        ("fixes_v1.csv", mbcpp.locate(links).to_frame()),
    ]:
        assert set(pd.read_csv(STORED / name).columns) <= set(frame.columns)
