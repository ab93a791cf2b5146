"""The engine gives what the plain methods give, however the epochs are grouped."""

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st
from numpy.testing import assert_allclose

import mbcpp
from mbcpp.base.records import new_records
from mbcpp.engine.first_stage import Station, average_bands
from mbcpp.engine.listing import list_peaks_fast
from mbcpp.engine.records import number_columns
from mbcpp.engine.tables import link_table
from mbcpp.model.linear import links_of
from mbcpp.search.cells import list_peaks


def deployment(seed):
    rng = np.random.default_rng(seed)
    dims, carriers = rng.choice([2, 2, 3]), rng.choice([2.1e9, 3.5e9, 3.6e9, 7.5e9, 12e9], rng.integers(1, 4), False)
    bs_m = rng.normal(0, [80, 80, 30][:dims], (rng.integers(dims + 3, 10), dims))
    bands = [mbcpp.Band(f, tx_power_dbm=rng.uniform(-3, 15)) for f in carriers]
    options = {"phase_offset": rng.choice(["per_band", "shared"]), "bs_clock_std_s": rng.choice([0, 0, 1e-12])}
    return mbcpp.Scenario(bs_m, rng.normal(0, 10, dims), bands, **options)


@pytest.mark.filterwarnings("ignore::mbcpp.InputWarning")
@settings(max_examples=120)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_algorithm_1(seed, n_iter):
    epoch = mbcpp.simulate(deployment(seed), seed=seed)
    first = mbcpp.locate(epoch, method="first_stage").position_m[0]
    assert_allclose(first, mbcpp.first_stage(epoch), rtol=0, atol=1e-9)
    (position_m, integers), fixes = (
        mbcpp.algorithm_1(epoch, n_iter=n_iter),
        mbcpp.locate(epoch, method="two_stage", n_iter=n_iter),
    )
    assert_allclose(fixes.position_m[0], position_m, rtol=0, atol=1e-9)
    assume(fixes.status[0] == "fixed")
    model = mbcpp.linear_model(epoch, at_m=position_m)
    plain = (model.ambiguity_columns[model.n_ranges :] > 0) @ integers  # zero for the first link under each offset
    table = fixes.links.sort_values(["bs", "carrier_hz"])  # the order of the model's rows
    assert ((table.integer - plain).groupby(table.carrier_hz).nunique() == 1).all()


@pytest.mark.filterwarnings("ignore::mbcpp.InputWarning")
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["auto", "two_stage", "delay"]))
def test_an_epoch_does_not_depend_on_its_neighbours(seed, method):
    links = mbcpp.simulate(deployment(seed), 12, seed=seed)
    links = links.select(np.random.default_rng(seed).random(len(links)) < 0.93)
    together = mbcpp.locate(links, method=method, learn=False)
    for e in np.flatnonzero(together.status != "failed"):
        alone = mbcpp.locate(links.select(links.epoch == together.epoch[e]), method=method, learn=False)
        assert alone.status[0] == together.status[e]
        assert_allclose(alone.position_m[0], together.position_m[e], rtol=0, atol=1e-9)


def test_the_links_hold_the_true_integers_and_honest_residuals():
    links, truth = mbcpp.simulate(mbcpp.default_scenario().replace(tx_power_dbm=5), 300, return_truth=True)
    table = mbcpp.locate(links).links
    gaps = (table.integer - truth.integers.ravel()).groupby([table.epoch, table.carrier_hz])
    assert (gaps.nunique() == 1).all() and table.used.all()
    for kind, unit in [("range", "m"), ("phase", "cycles")]:
        assert 0.6 < np.std(table[f"{kind}_residual_{unit}"] / table[f"{kind}_std_{unit}"]) < 1


def test_a_link_with_no_range_does_not_tie_two_clocks():
    m = mbcpp.simulate(mbcpp.default_scenario(), clock_bias_s=1e-6)
    links = link_table(m.replace(range_m=np.append(np.nan, m.range_m[1:])), np.arange(1), per_band=True).links
    number_columns(links, 2)
    stations = new_records(Station, 6)
    assert average_bands(links, stations) == 6
    assert_allclose(stations[Station.range], m.range_m[::2], rtol=0, atol=4 * m.range_std_m.max())


def test_the_linear_model_gives_the_known_integer_bound():
    scenario = mbcpp.default_scenario().replace(bs_clock_std_s=2e-12, bs_position_std_m=1e-3)
    model = mbcpp.linear_model(scenario)
    assert_allclose(model.fisher, model.jacobian.T @ np.linalg.solve(model.covariance, model.jacobian), rtol=1e-6)
    assert_allclose(np.linalg.inv(model.fisher)[:2, :2], mbcpp.error_bounds(scenario).covariance_known_m2, rtol=1e-5)
    assert model.jacobian.shape == (len(model.rows), len(model.columns)) == (24, 5)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_the_list_of_peaks(seed, known_height):
    scenario = deployment(seed).replace(tx_power_dbm=-2)
    half_m = np.array([0.4, 0.4, 0.2 * (not known_height)])[: len(scenario.ue_m)]
    plain, fast = (lister(links_of(scenario), scenario.ue_m, half_m, 40.0) for lister in (list_peaks, list_peaks_fast))
    assert_allclose(np.sort(fast.position_m, axis=0), np.sort(plain.position_m, axis=0), rtol=0, atol=1e-9)
