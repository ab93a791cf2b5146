"""`reproduce` writes what it promises, and its verdicts come from the curves."""

import pandas as pd
from helpers import ROOT

import mbcpp
from mbcpp.results.drawing import draw, verdicts
from mbcpp.results.reproduce import STUDIES
from mbcpp.results.studies import Run


def test_the_quick_preset(tmp_path):
    folder = tmp_path / "all"
    claims = mbcpp.reproduce(folder, preset="quick")
    assert list(claims) == ["figure", "claim", "paper", "measured", "verdict"]
    assert set(claims.verdict) <= {"holds", "differs"}
    assert claims.claim.tolist() == pd.read_csv(ROOT / "nbs" / "6_results" / "claims.csv").claim.tolist()
    assert len(STUDIES) == 10
    for name, study in STUDIES.items():
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        curves = pd.read_csv(folder / f"{name}.csv").rename(columns={study.x_name: "x"})
        assert len(curves) > 0
        assert (curves.value_m > 0).all()
        footnote = draw(study, curves, Run("quick")).texts[-1].get_text()
        assert "Quick preset" in footnote.replace("\n", " ")

    mbcpp.reproduce(tmp_path / "again", ["fig7"], preset="quick")
    mbcpp.reproduce(tmp_path / "other", ["fig7"], preset="quick", seed=1)
    first = (folder / "fig7.csv").read_bytes()
    assert (tmp_path / "again" / "fig7.csv").read_bytes() == first
    assert (tmp_path / "other" / "fig7.csv").read_bytes() != first


def test_a_verdict_changes_with_the_curves():
    study = STUDIES["fig4"]
    assert verdicts(study, study.compute(Run("preview"))).verdict[1] == "holds"
    assert verdicts(study, study.compute(Run("preview"), total_power_dbm=-10)).verdict[1] == "differs"
