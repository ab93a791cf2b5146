"""Channel files whose subcarriers are laid out in other ways."""

import h5py
import numpy as np
import pytest
from cases import SIX_M, C
from helpers import errors, with_warnings
from hypothesis import given, settings, strategies as st

import mbcpp

UE_M, SPACING_HZ, N = np.array([5.0, 10]), 120e3, 240
LAYOUTS = {
    "nr": np.arange(N) - N // 2,
    "fft": np.fft.fftfreq(N, 1 / N),
    "from_zero": np.arange(N),
    "no_centre": np.r_[-N // 2 : 0, 1 : N // 2 + 1],
}


def channels(steps, noise=0.02):
    rng, bs, carrier_hz = np.random.default_rng(0), np.repeat(np.arange(6), 2), np.tile([3.5e9, 12e9], 6)
    delay_s = np.linalg.norm(SIX_M[bs] - UE_M, axis=1)[:, None] / C + rng.uniform(0, 1e-7, (4, 1, 1))
    response = np.exp(-2j * np.pi * (carrier_hz[:, None] + SPACING_HZ * steps) * delay_s)
    response += rng.normal(0, noise, (*response.shape, 2)) @ [1, 1j]
    return {"response": response, "bs": bs, "bs_m": SIX_M[bs], "carrier_hz": carrier_hz, "spacing_hz": SPACING_HZ}


def assert_fixes(arrays, **options):
    fixes = mbcpp.locate(mbcpp.measure(arrays, **options))
    assert set(fixes.status) == {"fixed"} and errors(fixes, UE_M).max() < 1e-4


@pytest.mark.parametrize("grid", LAYOUTS)
def test_a_named_grid_and_what_is_said_without_it(grid):
    assert_fixes(arrays := channels(LAYOUTS[grid]), grid=grid)
    fixes, said = with_warnings(lambda: mbcpp.locate(mbcpp.measure(arrays)))
    assert "--grid" in said and np.all(errors(fixes, UE_M)[fixes.status == "fixed"] < 0.01)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_subcarriers_in_any_order_and_with_gaps(seed):
    steps = np.random.default_rng(seed).permutation(N)[:200] - 70
    assert_fixes(channels(steps) | {"subcarrier_hz": SPACING_HZ * steps})


def test_swapped_i_and_q():
    arrays = channels(LAYOUTS["nr"])
    arrays["response"] = 1j * arrays["response"].conj()
    assert_fixes(arrays, grid="nr", conjugate=True)
    fixes, said = with_warnings(lambda: mbcpp.locate(mbcpp.measure(arrays, grid="nr")))
    assert "--conjugate" in said and not np.any(fixes.status == "fixed")


def test_guard_bands_that_hold_noise():
    arrays = channels(np.arange(65) - 32)
    guard = np.abs(np.arange(65) - 32) > 26
    arrays["response"][..., guard] = np.random.default_rng(1).normal(0, 0.02, (4, 12, 12, 2)) @ [1, 1j]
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
