"""Every ordinary form of a file gives the clean file's positions. An ambiguous one gives a message."""

import contextlib
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import read
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp import locate, read_measurements

SCENARIO = mbcpp.default_scenario().replace(bands=[mbcpp.Band(3.6e9), mbcpp.Band(12e9)])
LINKS = mbcpp.simulate(SCENARIO, 3)
TABLE = LINKS.to_frame()
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()
C = 299_792_458


def assert_same(links, limit_m=1e-9):
    """A form changes only the last digits. A nanometre allows for the solver's own stopping rule."""
    fixes = locate(links)
    assert fixes.status.tolist() == ["fixed"] * 3
    assert_allclose(fixes.position_m, locate(LINKS).position_m, rtol=0, atol=limit_m)


def swap(old, new, factor):
    return TABLE.rename(columns={old: new}).assign(**{new: TABLE[old] * factor})


def workbook(frame):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame({"About": ["survey"]}).to_excel(writer, sheet_name="Notes")
        frame.to_excel(writer, sheet_name="Links", startrow=2, startcol=1, index=False)
    return buffer.getvalue()


TIMES = pd.to_datetime("2026-03-01 09:59:59") + pd.to_timedelta(TABLE.epoch * 0.5, unit="s")
SNR_DB = np.tile(SCENARIO.to_frame().snr_db, 3)
FORMS = {
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": f"Mätning på 20 °C\n{TEXT}".encode("cp1252"),
    **{f"line ends {end!r}": TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    **{f"delimiter {mark!r}": TEXT.replace(",", mark) for mark in ("\t", ";", ", ", "|", "   ")},
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
    "comments": "\n".join(['# "made by, a logger', HEADER, LINES[0], '# a 3" mast', "% note", ",,,,", *LINES[1:]]),
    "title": f"sep=,\nSurvey of bs and range_m, hall 3\n\n{TEXT}",
    "header as a comment": f"# {TEXT}",
    "repeated header": "\n".join([HEADER, *LINES[:12], HEADER, *LINES[12:]]),
    "untidy names": TABLE.rename(columns=lambda name: f" {name.upper()} ").rename(columns={" RANGE_M ": "Range (m)"}),
    "other order": TABLE[TABLE.columns[::-1]],
    "extra columns": TABLE.assign(note="a, b", rsrp=-80).to_csv(),
    "trailing delimiters": TEXT.replace("\n", ",\n"),
    "shuffled": TABLE.sample(frac=1, random_state=0),
    "timestamps": TABLE.assign(epoch=TIMES),
    "fractional epochs": TABLE.assign(epoch=9.5 + TABLE.epoch / 2).sample(frac=1, random_state=0),
    "empty z": TABLE.assign(z_m=np.nan),
    "typographic minus": TEXT.replace(",-", ",\u2212"),
    "xlsx": workbook(TABLE.assign(epoch=TIMES)),
    "GHz": swap("carrier_hz", "carrier_ghz", 1e-9),
    "MHz": swap("carrier_hz", "carrier_mhz", 1e-6),
    "ARFCN": TABLE.drop(columns="carrier_hz").assign(arfcn=np.tile([640000, 1200000], 18)),
    "seconds": swap("range_m", "delay_s", 1 / C),
    "nanoseconds": swap("range_m", "delay_ns", 1e9 / C),
    "radians": swap("phase_cycles", "phase_rad", 2 * np.pi),
    "degrees": swap("phase_cycles", "phase_deg", 360),
    "deviation in degrees": swap("phase_std_cycles", "phase_std_deg", 360),
    "SNR": TABLE.drop(columns=["range_std_m", "phase_std_cycles"]).assign(snr_db=SNR_DB, bandwidth_mhz=18.36),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(form):
    assert_same(read(FORMS[form]))


def test_dataframes_stations_and_the_sign():
    assert_same(read_measurements(TABLE.set_index(["epoch", "bs"])))
    assert_same(read(swap("phase_cycles", "phase_cycles", -1), phase_sign=-1))
    stations = TABLE[["bs", "x_m", "y_m"]].drop_duplicates()
    assert_same(read(TABLE.drop(columns=["x_m", "y_m"]), stations=stations[::-1]))
    with pytest.raises(ValueError, match="line 12, column bs: BS 5 is not in"):
        read(TABLE.drop(columns=["x_m", "y_m"]), stations=stations[:5])


def test_what_is_written_reads_back_whole(tmp_path):
    links = mbcpp.simulate(SCENARIO.replace(phase_offset="shared", bs_clock_std_s=np.arange(6) * 1e-12), 3)
    links = links.replace(
        phase_cycles=np.where(np.arange(36) == 7, np.nan, links.phase_cycles),
        bs=np.array(["=a", "+b", "-c", "@d", 'e,"\n"', "Ö"])[links.bs],
    )
    mbcpp.write_csv(links, tmp_path / "links.csv")
    assert read_measurements(tmp_path / "links.csv").to_frame().equals(links.to_frame())
    assert not pd.read_csv(tmp_path / "links.csv").bs.str[0].isin(list("=+-@")).any()


def cell(column, value, row=3):
    return TABLE.astype(str).assign(**{column: TABLE[column].astype(str).mask(TABLE.index == row, value)})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (cell("y_m", "12 m"), "line 5, column y_m"),
        (cell("y_m", "1e999"), "line 5, column y_m"),
        (cell("range_std_m", "-0.2"), "line 5, column range_std_m.*negative"),
        (cell("carrier_hz", "3.5"), "line 5, column carrier_hz.*3.5 GHz"),
        (cell("range_m", "1,5"), "line 5, column range_m.*different decimal marks"),
        (TEXT + LINES[4], "line 6 and line 38, column bs: BS 2 is repeated"),
        (TABLE.drop(columns="epoch"), "no column named epoch"),
        (TEXT[: -len(LINES[-1]) // 2], "line 37: .* cells"),
        (TEXT.replace(".", ","), "line 2: .*Decimal commas"),
        (TEXT.replace("\n0,1,", '\n0,"1,', 1), "line 4: a quotation mark"),
        (swap("phase_cycles", "phase", 1), "no column phase_cycles or phase_rad.*'phase'"),
        (swap("range_m", "range", 1), "no column range_m.*'range'"),
        (TABLE.assign(z=1.0), "z_m"),
        (TABLE.assign(carrier_ghz=3.6), "line 3, column carrier_ghz: it disagrees with carrier_hz"),
        (TABLE.drop(columns="range_std_m").assign(snr_db=20), "bandwidth"),
        (TABLE.assign(RANGE_M=1), "twice"),
        (HEADER, "no data"),
        ("\n".join(LINES), "no header"),
        ("", "empty"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04", "xlsx"),
        (pd.concat([TABLE[:1]] * 1100).assign(bs=range(1100)), "too many links in epoch 0"),
    ],
)
def test_messages(content, message):
    with pytest.raises(mbcpp.InputError, match=message):
        read(content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(ValueError, match="limit of 1,024 MiB"):
        read_measurements(tmp_path / "huge.csv")


COUNTING = TABLE.assign(phase_cycles=TABLE.phase_cycles + 1.26e8 + 1e4 * TABLE.index)


@pytest.mark.parametrize(
    "source",
    [
        cell("phase_cycles", "1.26E+08"),
        cell("range_m", "2.43E+07"),
        cell("carrier_hz", "1.58E+09"),
        COUNTING.astype({"phase_cycles": np.float32}),
        COUNTING.assign(phase_cycles=COUNTING.phase_cycles.astype(np.float32).astype(float)),
        TABLE.assign(x_m=(TABLE.x_m + 3e6).astype(np.float32).astype(float)),
        workbook(COUNTING.assign(phase_cycles=COUNTING.phase_cycles.round(-4))),
    ],
)
def test_lost_digits_are_reported(source):
    with pytest.warns(mbcpp.InputWarning, match="(line|row) .*column .*lost digits"):
        read(source)


def test_float32_arrays_are_reported_only_when_it_matters():
    LINKS.replace(phase_cycles=LINKS.phase_cycles.astype(np.float32))
    assert_same(read(COUNTING), limit_m=1e-8)  # a float of 1.26e8 cycles has steps of 1.2 nm at 3.6 GHz
    with pytest.warns(mbcpp.InputWarning, match="float32"):
        LINKS.replace(phase_cycles=COUNTING.phase_cycles.to_numpy(np.float32))


@pytest.mark.parametrize("by_carrier", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_differenced_reports(by_carrier, sign):
    reference = TABLE.epoch + 1
    own = TABLE[TABLE.bs == reference].set_index(["epoch", "carrier_hz"])
    same_carrier = own.loc[list(zip(TABLE.epoch, TABLE.carrier_hz, strict=True))]
    range_m = same_carrier.range_m if by_carrier else own.loc[[(epoch, 3.6e9) for epoch in TABLE.epoch]].range_m
    report = TABLE.drop(columns=["range_m", "phase_cycles"]).assign(
        reference_bs=reference,
        rstd_ns=(TABLE.range_m - range_m.to_numpy()) / C * 1e9,
        rscpd_deg=(sign * 360 * (TABLE.phase_cycles - same_carrier.phase_cycles.to_numpy()) + 180) % 360 - 180,
    )
    assert_same(read(report, phase_sign=sign))
    assert_same(read(report.assign(rscpd_deg=report.rscpd_deg.mask(report.bs == reference)), phase_sign=sign))
    with pytest.raises(ValueError, match="phase_sign"):
        read(report)
    with pytest.raises(ValueError, match="the reference has no row"):
        read(report[report.bs != reference], phase_sign=sign)


def test_differences_are_weighted_by_their_full_covariance():
    """Against generalised least squares on the differences themselves."""
    from scipy.optimize import least_squares

    links = LINKS.select(LINKS.epoch == 0)
    to_first = np.c_[-np.ones(11), np.eye(11)]
    root = np.linalg.cholesky(to_first @ np.diag(links.range_std_m**2) @ to_first.T)

    def whitened_residuals(ue_m):
        residuals_m = links.range_m - np.linalg.norm(links.bs_m - ue_m, axis=1)
        return np.linalg.solve(root, to_first @ residuals_m)

    fit = least_squares(whitened_residuals, [1, 1])
    fixes = locate(mbcpp.difference(links), method="delay")
    # SciPy stops when the cost changes by 1e-8 of itself. The cost is quadratic, so that leaves 1e-4 of the rest.
    assert_allclose(fixes.position_m[0], fit.x, rtol=0, atol=1e-4 * fixes.std_m[0])
    assert_allclose(fixes.covariance_m2[0], np.linalg.inv(fit.jac.T @ fit.jac), rtol=1e-4)


PIECES = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b".",
    b"e",
    b"E+300",
    b"e-300",
    b"0",
    b"9" * 30,
    b"\0",
    b"\xff",
    b"#",
    b" ",
    b"nan",
    b"\xc2\xb2",
    b"bs",
]


@settings(max_examples=600)
@given(
    st.sampled_from(["utf-16", "decimal commas", "SNR", "ARFCN", "xlsx", "title"]),
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 20), st.sampled_from(PIECES)), min_size=1, max_size=4),
)
def test_a_mutated_file_gives_a_result_or_our_error(form, edits):
    data = FORMS[form].to_csv(index=False) if isinstance(FORMS[form], pd.DataFrame) else FORMS[form]
    data = data.encode() if isinstance(data, str) else data
    for place, length, piece in edits:
        start = place % len(data)
        data = data[:start] + piece + data[start + length :]
    with warnings.catch_warnings(action="ignore", category=mbcpp.InputWarning), contextlib.suppress(mbcpp.InputError):
        fixes = locate(read(data), max_cells=300)
        assert np.array_equal(np.isnan(fixes.position_m).any(axis=1), fixes.status == "failed")


@pytest.mark.parametrize("codec", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_named_encoding_needs_no_byte_order_mark(codec):
    assert_same(read(TEXT.encode(codec), encoding=codec[:6]))


def test_float32_coordinates_printed_with_few_digits():
    moved = TABLE.assign(x_m=TABLE.x_m + 50_000, y_m=TABLE.y_m + 50_000)
    assert len(read(moved.round({"x_m": 2, "y_m": 2}))) == len(TABLE)  # round numbers alone are no sign of it
    with pytest.warns(mbcpp.InputWarning, match="lost digits"):
        read(moved.assign(x_m=(moved.x_m + np.sqrt(moved.bs)).astype("f4")))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (TABLE.assign(bs_clock_std_ps=30), "no column bs_clock_std_s"),
        (TABLE.rename(columns={"phase_cycles": "phi_cycles", "phase_std_cycles": "phi_std"}), "no column phase_cycles"),
    ],
)
def test_a_misnamed_optional_column_is_not_dropped_silently(frame, message):
    with pytest.raises(ValueError, match=message):
        read(frame)


def test_a_tsv_output_has_tabs(tmp_path):
    mbcpp.write_csv(LINKS, tmp_path / "links.tsv")
    assert list(pd.read_csv(tmp_path / "links.tsv", sep="\t")) == list(TABLE)


@pytest.mark.parametrize(
    "call",
    [
        lambda path: LINKS.select([]),
        lambda path: LINKS.select([True, False]),
        lambda path: LINKS.replace(phase=1),
        lambda path: mbcpp.write_csv([1], path),
        lambda path: mbcpp.write_channels(LINKS, path),
    ],
)
def test_the_wrong_kind_of_argument_is_our_own_error(call, tmp_path):
    with pytest.raises(mbcpp.InputError):
        call(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_labels_written_by_savetxt_match_plain_ones():
    file = io.StringIO()
    table = TABLE.drop(columns=["x_m", "y_m"])
    np.savetxt(file, table, delimiter=",", comments="", header=",".join(table))
    assert_same(read(file.getvalue(), stations=TABLE[["bs", "x_m", "y_m"]].drop_duplicates()))


def test_writing_to_an_open_file():
    file = io.StringIO()
    mbcpp.write_csv(LINKS, file)
    assert file.getvalue() == TEXT


@pytest.mark.parametrize("missing", ["", "NaN", "N/A"])
@pytest.mark.parametrize(("column", "n_links"), [("range_m", 36), ("phase_std_cycles", 36), ("x_m", 35)])
def test_a_missing_value_costs_only_itself(column, n_links, missing):
    with pytest.warns(mbcpp.InputWarning, match="line 5, column") as caught:
        links = read(cell(column, missing))
    assert len(caught) == 1
    assert len(links) == n_links
    assert set(locate(links).status) == {"fixed"}


def test_gzip_a_row_of_units_and_time_differences():
    assert_same(read(gzip.compress(TEXT.encode())))
    assert_same(read("\n".join([HEADER, ",,m,m,Hz,m,cycles,m,cycles", *LINES])))
    table = TABLE.assign(tdoa_ns=1e9 * (TABLE.range_m - TABLE.groupby("epoch").range_m.transform("first")) / C)
    assert_same(read(table.drop(columns="range_m")))


@pytest.mark.slow
def test_too_many_rows_are_refused_before_they_are_parsed():
    with pytest.raises(mbcpp.InputError, match="20,000,000"):
        read(HEADER.encode() + b"\n" + b"0,0,0,0,1,1,0,1,1\n" * 20_000_001)


def test_a_long_clean_file_is_read_by_pandas_to_the_last_digit(monkeypatch):
    links = mbcpp.simulate(SCENARIO, 3000)
    monkeypatch.delattr("mbcpp.files.tables._read_carefully")
    again = read(links.to_frame())
    assert np.array_equal(again.range_m, links.range_m)
    assert np.array_equal(again.phase_cycles, links.phase_cycles)


@pytest.mark.parametrize(("value", "message"), [("12 m", "'12 m' is not"), ("1e999", "finite"), ("1,5", "cells")])
def test_a_long_bad_file_gets_the_same_message(value, message):
    lines = mbcpp.simulate(SCENARIO, 3000).to_frame().to_csv(index=False).splitlines()
    lines[20_000] = f"{lines[20_000].rpartition(',')[0]},{value}"
    with pytest.raises(mbcpp.InputError, match=f"line 20001.*{message}"):
        read("\n".join(lines))


def test_a_range_that_loses_its_bandwidth_is_not_dropped_in_silence():
    table = TABLE.drop(columns=["range_std_m", "phase_std_cycles"]).assign(snr_db=30.0, bandwidth_hz=18e6)
    table.loc[4, "bandwidth_hz"] = np.nan
    with pytest.warns(mbcpp.InputWarning, match="line 6.*a value is missing"):
        links = read(table)
    assert np.flatnonzero(np.isnan(links.range_m)).tolist() == [4]


@pytest.mark.parametrize("changes", [{"bs": None}, {"epoch": None}, {"bs": [[1, 2], [3]]}])
def test_labels_that_are_none_or_ragged_are_named(changes):
    with pytest.raises(mbcpp.InputError, match=next(iter(changes))):
        LINKS.replace(**changes)


@pytest.mark.parametrize("impairments", [0, {}])
def test_impairments_of_another_type_are_named(impairments):
    with pytest.raises(mbcpp.InputError, match="must be an Impairments"):
        mbcpp.simulate(SCENARIO, impairments=impairments)


def test_lpps_indicator_of_a_line_of_sight():
    soft = np.resize([10, 7, 0, 1], len(TABLE))
    assert_allclose(read(TABLE.assign(**{"nr-los-nlos-Indicator": soft})).los_probability, soft / 10)
    with pytest.warns(mbcpp.InputWarning, match="tenths"):
        assert_allclose(read(TABLE.assign(los_probability=soft)).los_probability, soft / 10)
    for hard in (soft > 5, (soft > 5).astype(int)):
        assert_allclose(read(TABLE.assign(los_indicator=hard)).los_probability, soft > 5)
    with pytest.raises(mbcpp.InputError, match="line 2"):
        read(TABLE.assign(los_indicator=10 * soft))
