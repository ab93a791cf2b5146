"""`reproduce` writes what it promises, and its verdicts come from the curves."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

import mbcpp
from mbcpp.results.drawing import draw, verdicts
from mbcpp.results.reproduce import STUDIES
from mbcpp.results.studies import Run


def curves_in(folder, study):
    return pd.read_csv(folder / f"{study.name}.csv").rename(columns={study.x_name: "x"})


def assert_lines_are_the_table(figure, curves):
    n_points = 0
    for line in (line for ax in figure.axes for line in ax.lines):
        quantity, _, series = line.get_gid().partition(" ")
        rows = curves[curves.quantity == quantity]
        if series:
            rows = rows[rows.series == series]
        table_m = rows.groupby("x").value_m.max()  # a line with no series stands for all, which agree
        assert_allclose(line.get_xdata(), table_m.index, rtol=1e-12)
        assert_allclose(line.get_ydata(), table_m, rtol=1e-12 if series else 1e-3)
        n_points += len(rows)
    assert n_points >= len(curves)


def assert_no_marker_is_clipped(figure):
    figure.draw_without_rendering()
    for ax in figure.axes:
        for line in ax.lines:
            radius = line.get_markersize() / 2 * figure.dpi / 72 if line.get_marker() != "None" else 0
            inside = ax.get_window_extent().padded(-radius)
            assert all(inside.contains(*point) for point in ax.transData.transform(line.get_xydata())), line.get_gid()


@pytest.mark.slow
def test_the_quick_preset(tmp_path):
    folder = tmp_path / "all"
    claims = mbcpp.reproduce(folder, preset="quick")
    assert list(claims) == ["figure", "claim", "paper", "measured", "verdict"]
    assert set(claims.verdict) <= {"holds", "differs"}
    assert claims.measured.str.startswith("Rough").all()
    assert claims.claim.tolist() == pd.read_csv(ROOT / "nbs" / "6_results" / "claims.csv").claim.tolist()
    assert len(STUDIES) == 10
    for name, study in STUDIES.items():
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert b"<svg" in (folder / f"{name}.svg").read_bytes()
        curves = curves_in(folder, study)
        assert len(curves) > 0
        assert (curves.value_m > 0).all()
        figure = draw(study, curves, Run("quick"))
        assert "Quick preset" in figure.texts[-1].get_text().replace("\n", " ")
        assert_lines_are_the_table(figure, curves)
        assert_no_marker_is_clipped(figure)

    mbcpp.reproduce(tmp_path / "again", ["fig7"], preset="quick")
    mbcpp.reproduce(tmp_path / "other", ["fig7"], preset="quick", seed=1)
    first = (folder / "fig7.csv").read_bytes()
    assert (tmp_path / "again" / "fig7.csv").read_bytes() == first
    assert (tmp_path / "other" / "fig7.csv").read_bytes() != first


@pytest.mark.parametrize(("total_power_dbm", "verdict"), [(0, "differs"), (-3, "holds"), (-10, "differs")])
def test_fig4_holds_only_with_a_step_from_one_band_to_two(total_power_dbm, verdict):
    study = STUDIES["fig4"]
    run = Run("preview")
    assert verdicts(study, study.compute(run, total_power_dbm=total_power_dbm), run).verdict[1] == verdict


def own_scenario():
    """Nothing in it is as in the paper."""
    bs_m = [[0, 0, 8], [40, 2, 3], [42, 30, 7.5], [-2, 28, 2.5], [20, -8, 6], [18, 38, 9], [-10, 12, 4]]
    bands = [mbcpp.Band(carrier_hz, n_subcarriers=300, tx_power_dbm=-3) for carrier_hz in (2.6e9, 4.9e9)]
    return mbcpp.Scenario(bs_m=bs_m, ue_m=[12, 9, 1.5], bands=bands)


@pytest.mark.parametrize("name", STUDIES)
def test_a_figure_on_another_scenario_has_its_bounds(name):
    scenario = own_scenario()
    bands = None if name == "fig9" else [scenario.bands]  # its patterns need six carriers
    figure = mbcpp.draw_figure(name, scenario=scenario, bands=bands, preset="preview")
    assert "7 BSs" in figure.texts[-1].get_text()
    assert_lines_are_the_table(figure, figure.curves)
    assert_no_marker_is_clipped(figure)
    if name == "fig4":
        known_m = figure.curves.query("quantity == 'peb_known' and x == 2").value_m.item()
        assert_allclose(known_m, mbcpp.error_bounds(scenario).peb_known_m, rtol=1e-9)


def test_the_claims_are_not_judged_on_another_scenario(tmp_path):
    claims = mbcpp.reproduce(tmp_path, ["fig5"], scenario=own_scenario(), preset="quick")
    assert set(claims.verdict) == {"not judged", "not run"}


def test_a_figure_saves_its_table(tmp_path):
    figure = mbcpp.draw_figure("fig5", preset="preview")
    figure.save(tmp_path / "five.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "five.csv"), figure.to_frame())
    with pytest.raises(mbcpp.InputError, match="saved as"):
        figure.save(tmp_path / "five.doc")


@pytest.mark.parametrize(
    "grid",
    [
        {"tx_power_dbm": [-4, 0, 4]},
        {"tx_power_dbm": [0, 4], "n_subcarriers": [100, 300]},
        {"bands": [[mbcpp.Band(3.5e9)], [mbcpp.Band(3.5e9), mbcpp.Band(12e9)]]},
    ],
)
@pytest.mark.parametrize("methods", [[], ["delay", "auto"]])
def test_a_sweep_is_drawn_where_its_table_says(grid, methods):
    table = mbcpp.sweep(mbcpp.default_scenario(), grid, methods=methods, n_trials=20)
    figure = mbcpp.plot_sweep(table)
    assert_lines_are_the_table(figure, figure.curves)
    assert_no_marker_is_clipped(figure)
    assert set(figure.curves.query("quantity == 'peb_known'").value_m) == set(table.peb_known_m)
    if methods:
        assert np.isin(table.rmse_m, figure.curves.value_m).all()
