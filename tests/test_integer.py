"""Integer estimation against published vectors, brute force and RTKLIB."""

from itertools import product

import numpy as np
import pytest
from benchmarks.baselines import LAMBDA, rtklib_arguments, rtklib_candidates
from helpers import outside_json
from hypothesis import assume, given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mbcpp import integer

SEEDS = st.integers(0, 2**32)


def problem(seed, n):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n)) * rng.uniform(0.05, 0.6)
    return rng.normal(0, 20, n), root @ root.T + 0.01 * np.eye(n)


def brute_force(floats, covariance, reach):
    """All integer vectors within `reach` of the rounded floats, and their squared distances."""
    steps = np.array(list(product(range(-reach, reach + 1), repeat=len(floats))))
    grid = np.rint(floats) + steps
    gaps = grid - floats
    return grid, np.einsum("ki,ij,kj->k", gaps, np.linalg.inv(covariance), gaps)


def test_published_vectors():
    cases = outside_json("ils_vectors.json")["ils"]
    assert len(cases) == 8
    for case in cases:
        candidates, sq_norms = integer.ils(case["a_float"], case["Q"])
        assert case["best"] is not None, case["name"]
        for rank, name in enumerate(["best", "second"]):
            if case[name] is not None:
                assert candidates[rank].tolist() == case[name], case["name"]
                assert_allclose(
                    sq_norms[rank], case["sqnorm"][rank], rtol=0, atol=case["sqnorm_atol"], err_msg=case["name"]
                )


@pytest.mark.parametrize("decorrelated", [False, True])
def test_published_success_rates(decorrelated):
    (case,) = outside_json("ils_vectors.json")["success_rate"]
    rates = integer.success_rates(case["Q"], decorrelated=decorrelated)
    ours = {
        "IB_exact": rates.bootstrap,
        "ADOP_approx": rates.adop_approximation,
        "LB_Variance": rates.lower_variance,
        "UB_ADOP": rates.upper_adop,
        "LB_Eigenvalue": rates.lower_eigenvalue,
        "UB_Eigenvalue": rates.upper_eigenvalue,
        "LB_Pullin": rates.lower_pull_in,
        "UB_Pullin": rates.upper_pull_in,
    }
    percentages = {name: round(100 * rate, 2) for name, rate in ours.items()}  # to the published digits
    published = case["decorrelated"] if decorrelated else case["original"]
    assert percentages == published


@given(SEEDS, st.integers(1, 4), st.integers(1, 7))
def test_n_best_equal_brute_force(seed, n, n_best):
    floats, covariance = problem(seed, n)
    grid, distances = brute_force(floats, covariance, 7)
    candidates, sq_norms = integer.ils(floats, covariance, n_best=n_best)
    assert_array_equal(candidates, grid[np.argsort(distances)[:n_best]])
    assert_allclose(sq_norms, np.sort(distances)[:n_best], rtol=1e-8)  # only rounding differs: half a double's digits


@given(SEEDS, st.integers(2, 16))
def test_batches_equal_rtklib(seed, n):
    problems = [problem(seed + k, n) for k in range(3)]
    floats = np.array([row for row, _ in problems])
    covariances = np.array([matrix for _, matrix in problems])
    n_compared = 0
    for covariance in (covariances, covariances[0]):
        candidates, _ = integer.ils(floats, covariance)
        matrices = np.broadcast_to(covariance, (3, n, n))
        for row, matrix, ours in zip(floats, matrices, candidates, strict=True):
            call = rtklib_arguments(row, matrix, 2)
            has_finished = LAMBDA(*call) == 0  # RTKLIB gives up at its own loop limit
            if has_finished:
                assert_array_equal(ours, rtklib_candidates(call))
                n_compared += 1
    assume(n_compared > 0)  # Hypothesis fails the test if that is seldom so


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 3))
def test_bie_and_acceptance_equal_brute_force(seed, n):
    floats, covariance = problem(seed, n)
    grid, distances = brute_force(floats, covariance, 12)
    weights = np.exp(-0.5 * (distances - distances.min()))
    # `bie` leaves out weights below 1e-6 of the largest, and `accept` below 1e-7. We allow for a hundred of those.
    assert_allclose(integer.bie(floats, covariance), weights @ grid / weights.sum(), rtol=0, atol=1e-4)
    _, _, wrong = integer.accept(floats, covariance)
    assert_allclose(wrong, 1 - 1 / weights.sum(), rtol=0, atol=1e-5)


@given(SEEDS, st.integers(1, 5))
def test_every_estimator_shifts_with_the_floats(seed, n):
    floats, covariance = problem(seed, n)
    shift = np.random.default_rng(seed).integers(-(10**6), 10**6, n)
    for estimator in (
        integer.bootstrap,
        integer.bie,
        lambda *arguments: integer.partial(*arguments)[0],
        lambda *arguments: integer.ils(*arguments)[0],
    ):
        # The shift rounds the floats, which can move a candidate of weight 1e-6, some cycles away, out of BIE's list.
        assert_allclose(estimator(floats + shift, covariance) - shift, estimator(floats, covariance), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("floats", "covariance", "best", "second"),
    [
        ([1e9 + 0.3, -1e9 + 0.1], np.eye(2), [10**9, -(10**9)], [10**9 + 1, -(10**9)]),
        ([0.4, 2.2, -3.1], 1e-11 * np.eye(3), [0, 2, -3], [1, 2, -3]),
        ([0.3, 1.2, 2.4], np.diag([1e-9, 1, 1e9]), [0, 1, 2], [0, 1, 3]),
        ([2.4, 1.2, 0.3], np.diag([1e9, 1, 1e-9]), [2, 1, 0], [3, 1, 0]),
        ([-2.6], [[0.5]], [-3], [-2]),
    ],
)
def test_extreme_scales(floats, covariance, best, second):
    assert integer.ils(floats, covariance)[0].tolist() == [best, second]


def test_fourteen_near_halves():
    candidates, sq_norms = integer.ils(np.full(14, 0.45), np.eye(14))
    assert candidates.sum(axis=1).tolist() == [0, 1]
    assert_allclose(sq_norms, [14 * 0.45**2, 13 * 0.45**2 + 0.55**2])


def test_a_hopeless_search_ends_and_says_so():
    with pytest.raises(integer.SearchBudgetError, match="budget"):
        integer.ils(np.full(80, 0.499), np.eye(80) + 1e-3)


@given(st.integers(0, 10**6), st.integers(20, 90), st.integers(1, 3))
def test_ties_do_not_exhaust_the_search(seed, n, n_best):
    rng = np.random.default_rng(seed)
    variances = rng.choice([0.3, 1, 2.5], n)
    mixing = np.eye(n) + np.eye(n, k=1) * rng.integers(0, 2, n)
    floats = mixing @ (rng.integers(-9, 9, n) + 0.5)
    candidates, norms = integer.ils(floats, mixing * variances @ mixing.T, n_best=n_best, max_steps=10**6)
    assert len(np.unique(candidates, axis=0)) == n_best
    assert_allclose(norms, np.sum(0.25 / variances), rtol=1e-9)  # each unmixed float is half a cycle from an integer


def test_bootstrap_succeeds_at_its_exact_rate():
    _, covariance = problem(3, 4)
    floats = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, 100_000)
    for decorrelated in (False, True):
        integers = integer.bootstrap(floats, covariance, decorrelated=decorrelated)
        observed = np.mean(~integers.any(axis=1))
        exact = integer.success_rates(covariance, decorrelated=decorrelated).bootstrap
        binomial_std = np.sqrt(exact * (1 - exact) / len(floats))
        assert abs(observed - exact) < 3.5 * binomial_std  # a normal error passes that once in 2,000 times


@pytest.mark.parametrize(
    ("floats", "covariance", "message"),
    [
        ([0, np.nan], np.eye(2), "floats is NaN"),
        ([0, 0], [[1, 1], [1, 1]], "not positive definite"),
        ([0, 0], [[-1, 0], [0, 1]], "not positive definite"),
        ([0, 0], [[1, 0.5], [0, 1]], "not symmetric"),
        ([0, 0, 0], np.eye(2), "shape"),
        (np.zeros((2, 2)), [np.eye(2)] * 3, "does not match"),
        (np.zeros(600), np.eye(600), "too many ambiguities"),
    ],
)
def test_bad_input(floats, covariance, message):
    with pytest.raises(ValueError, match=message):
        integer.ils(floats, covariance)


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1, 2, 3]), st.floats(-3, 0.5))
def test_a_large_batch_with_one_covariance_equals_the_tree_search(seed, n, n_best, log_scale):
    """From strong problems, which the shortest vectors settle, to weak ones, which they cannot."""
    rng = np.random.default_rng(seed)
    root = rng.normal(0, 10**log_scale, (n, n + 1))
    floats = rng.normal(0, rng.choice([1, 5]), (300, n + 1)) @ root.T + rng.integers(-99, 99, (300, n))
    covariance = root @ root.T
    shared, shared_sq_norms = integer.ils(floats, covariance, n_best=n_best)
    each, each_sq_norms = integer.ils(floats, np.tile(covariance, (300, 1, 1)), n_best=n_best)
    assert_array_equal(shared, each)
    assert_allclose(shared_sq_norms, each_sq_norms, rtol=1e-6)  # rounding, which a nearly singular root magnifies
