"""An epoch's status has one owner, and the engine's records are checked."""

import subprocess
import sys

import numpy as np
import pytest
from cases import SIX_M, links_at
from helpers import ROOT, with_warnings
from hypothesis import given, strategies as st

import mbcpp
from mbcpp.positioning.learning import learn
from mbcpp.positioning.options import Options
from mbcpp.positioning.preparing import prepare
from mbcpp.positioning.verdicts import WORDING, Reason, Verdicts

DEMOTIONS = st.lists(st.tuples(st.lists(st.booleans(), min_size=4, max_size=4), st.sampled_from(Reason)), max_size=8)


@given(DEMOTIONS, st.randoms())
def test_the_highest_reason_stays_in_any_order(demotions, random):
    highest = [max([reason for where, reason in demotions if where[e]], default=Reason.NONE) for e in range(4)]
    verdicts = Verdicts(4)
    for where, reason in random.sample(demotions, len(demotions)):
        verdicts.demote(np.array(where), reason)
    assert verdicts.wording.tolist() == [WORDING[reason] for reason in highest]
    assert verdicts.fixed.tolist() == [reason is Reason.NONE for reason in highest]


@pytest.mark.parametrize("reason", list(Reason)[1:])
def test_the_guide_says_what_helps_for_each_reason(reason):
    table = (ROOT / "nbs" / "guide" / "own_data.md").read_text().split("| `reason` |")[1]
    first_words = " ".join(WORDING[reason].split()[:3]).rstrip(":")
    assert first_words in table


def test_a_few_fixes_among_misfits_are_to_be_distrusted():
    links = links_at(SIX_M, np.tile([5.0, 10], (20, 1)))
    phases = np.where(links.epoch < 4, links.phase_cycles, np.random.default_rng(0).random(len(links)))
    fixes, said = with_warnings(mbcpp.locate, links.replace(phase_cycles=phases), learn=False)
    assert fixes.status.tolist() == ["fixed"] * 4 + ["float"] * 16
    assert "do not fit the model, so distrust the 4 that are fixed" in said


def test_learning_is_a_step_of_its_own():
    links = links_at(SIX_M, np.tile([5.0, 10], (40, 1)), noise=(0.1, 0.015))
    links = links.replace(range_m=links.range_m + np.where(links.carrier_hz > 5e9, 2, 0), phase_std_cycles=0.005)
    assumptions = learn(prepare(links, Options()).task)
    assert assumptions.per_band.all() and assumptions.needs_real_links.all()
    assert assumptions.error_model == mbcpp.locate(links).error_model


def test_mypy_checks_the_fields_of_records(tmp_path):
    lines = [
        "from mbcpp.base.records import Real, Record, Records, Whole",
        "class Link(Record): station: Whole",
        "class Peak(Record): cost: Real",
        "links: Records[Link]",
        "links[0].station = int(links[Link.station].max())",
        "links[0].statoin",
        "links[0].station = 1.5",
        "links[Peak.cost]",
    ]
    (tmp_path / "use.py").write_text("\n".join(lines))
    done = subprocess.run([sys.executable, "-m", "mypy", tmp_path / "use.py"], cwd=ROOT, capture_output=True, text=True)
    faulty = {int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line}
    assert faulty == {6, 7, 8}, done.stdout
