"""Channel files whose subcarriers are laid out in other ways."""

import h5py
import numpy as np
import pytest
from cases import SIX_M, C
from helpers import errors, with_warnings
from hypothesis import given, settings, strategies as st

import mbcpp

UE_M = np.array([5.0, 10])
SPACING_HZ = 120e3
N = 240
NOISE = 0.02  # of the real and of the imaginary part, beside a signal of 1
LAYOUTS = {
    "nr": np.arange(N) - N // 2,
    "fft": np.fft.fftfreq(N, 1 / N),
    "from_zero": np.arange(N),
    "no_centre": np.r_[-N // 2 : 0, 1 : N // 2 + 1],
}
# By (8), one phase at 12 GHz is good to 5 micrometres, and six BSs around the UE do a little better. A carrier at the
# band's edge, or a quarter of the subcarriers, doubles that. An error of four times its RMS has a chance below 1e-4.
PHASE_STD_M = NOISE / np.sqrt(N) / (2 * np.pi) * C / 12e9
LIMIT_M = 4 * 2 * PHASE_STD_M


def channels(steps):
    rng = np.random.default_rng(0)
    bs = np.repeat(np.arange(6), 2)
    carrier_hz = np.tile([3.5e9, 12e9], 6)
    clock_bias_s = rng.uniform(0, 1e-7, (4, 1, 1))
    delay_s = np.linalg.norm(SIX_M[bs] - UE_M, axis=1)[:, None] / C + clock_bias_s
    response = np.exp(-2j * np.pi * (carrier_hz[:, None] + SPACING_HZ * steps) * delay_s)
    response += rng.normal(0, NOISE, (*response.shape, 2)) @ [1, 1j]
    return {"response": response, "bs": bs, "bs_m": SIX_M[bs], "carrier_hz": carrier_hz, "spacing_hz": SPACING_HZ}


def assert_fixes(arrays, **options):
    fixes = mbcpp.locate(mbcpp.measure(arrays, **options))
    assert fixes.status.tolist() == ["fixed"] * 4
    assert errors(fixes, UE_M).max() < LIMIT_M


def fixes_and_warnings(arrays, **options):
    return with_warnings(lambda: mbcpp.locate(mbcpp.measure(arrays, **options)))


@pytest.mark.parametrize("grid", LAYOUTS)
def test_a_named_grid(grid):
    assert_fixes(channels(LAYOUTS[grid]), grid=grid)


@pytest.mark.parametrize("grid", ["nr", "fft", "from_zero"])
def test_an_unnamed_grid_that_spoils_the_phases_gives_advice_and_no_fix(grid):
    fixes, said = fixes_and_warnings(channels(LAYOUTS[grid]))
    assert "--grid" in said
    assert fixes.status.tolist() == ["float"] * 4


def test_an_unnamed_removed_centre_gives_advice_and_right_fixes():
    """That layout is symmetric about the carrier, so the phases stay true."""
    fixes, said = fixes_and_warnings(channels(LAYOUTS["no_centre"]))
    is_fixed = fixes.status == "fixed"
    assert "--grid no_centre" in said
    assert is_fixed.any()
    assert errors(fixes, UE_M)[is_fixed].max() < LIMIT_M


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_subcarriers_in_any_order_and_with_gaps(seed):
    steps = np.random.default_rng(seed).permutation(N)[:200] - 70
    assert_fixes(channels(steps) | {"subcarrier_hz": SPACING_HZ * steps})


def test_swapped_i_and_q():
    arrays = channels(LAYOUTS["nr"])
    arrays["response"] = 1j * arrays["response"].conj()
    assert_fixes(arrays, grid="nr", conjugate=True)
    fixes, said = fixes_and_warnings(arrays, grid="nr")
    assert "--conjugate" in said
    assert not np.any(fixes.status == "fixed")


def test_guard_bands_that_hold_noise():
    arrays = channels(np.arange(65) - 32)
    guard = np.abs(np.arange(65) - 32) > 26
    arrays["response"][..., guard] = np.random.default_rng(1).normal(0, NOISE, (4, 12, 12, 2)) @ [1, 1j]
    with pytest.warns(mbcpp.InputWarning, match="12 entries"):
        assert_fixes(arrays)


def test_a_matlab_file_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "h.mat", "w", userblock_size=512) as file:
        for name, value in channels(LAYOUTS["nr"]).items():
            value = np.atleast_2d(value).T  # MATLAB's axes run the other way
            pairs = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file[name] = pairs if name == "response" else value.astype(float)
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(tmp_path / "h.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_fixes(tmp_path / "h.mat", grid="nr")


def test_a_label_is_refused_by_measure_if_it_would_be_by_locate():
    for label in ("", " ", "x" * 10_000):
        with pytest.raises(mbcpp.InputError, match="bs"):
            mbcpp.measure(channels(LAYOUTS["nr"]) | {"bs": np.repeat([label, *"bcdef"], 2)})


INTEL_5300 = np.r_[-28:-1:2, -1:28:2, 28]  # the 30 subcarriers that this Wi-Fi card reports
UNEVEN = {
    "pilots left out": np.delete(np.arange(-124, 125), [20, 90, 158, 228]),
    "two blocks": np.r_[-140:-20, 20:140],
    "in pairs": np.flatnonzero(np.arange(720) % 6 < 2) - 360,
    "at random": np.sort(np.random.default_rng(0).choice(600, N, replace=False)) - 300,
    "Intel 5300": 4 * INTEL_5300,
}


@pytest.mark.parametrize(
    "layout",
    [
        "pilots left out",
        "two blocks",
        "at random",
        pytest.param("in pairs", marks=pytest.mark.slow),
        pytest.param("Intel 5300", marks=pytest.mark.slow),
    ],
)
def test_uneven_subcarriers_that_are_given_as_even_are_named(layout):
    arrays = channels(UNEVEN[layout])
    fixes, said = fixes_and_warnings(arrays)
    assert "subcarrier_hz" in said
    assert not np.any((fixes.status == "fixed") & (errors(fixes, UE_M) > 4 * fixes.std_m))
    del arrays["spacing_hz"]
    fixes, said = fixes_and_warnings(arrays | {"subcarrier_hz": SPACING_HZ * UNEVEN[layout]})
    assert not said and set(fixes.status) == {"fixed"}


@pytest.mark.parametrize("level", [0.7, 3, 1000])
@pytest.mark.parametrize("unused", [np.r_[:20, N - 19 : N], np.r_[:3, N // 2], np.r_[N - 40 : N]], ids=str)
def test_loud_guard_bands_are_removed(unused, level):
    arrays = channels(LAYOUTS["nr"])
    arrays["response"][..., unused] = np.random.default_rng(1).normal(0, level, (4, 12, len(unused), 2)) @ [1, 1j]
    fixes, said = fixes_and_warnings(arrays, grid="nr")
    assert f"{len(unused)} entries at 3.5 GHz" in said and "\n" not in said
    assert set(fixes.status) == {"fixed"} and errors(fixes, UE_M).max() < LIMIT_M


@pytest.mark.parametrize("signs", [1, np.tile([1, 1, -1, -1], 3)])
def test_gains_without_the_propagation_phase_are_named(signs):
    arrays = channels(np.arange(N) - (N - 1) / 2)
    flight_s = np.linalg.norm(arrays["bs_m"] - UE_M, axis=1) / C
    arrays["response"] *= (signs * np.exp(2j * np.pi * arrays["carrier_hz"] * flight_s))[:, None]
    fixes, said = fixes_and_warnings(arrays)
    assert "propagation phase" in said
    assert "fixed" not in fixes.status
