"""The compiled sums and scans, against plain numpy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from streamcpd import Monitor
from streamcpd._kernels.projection import spectrum, witness
from streamcpd._kernels.scan import z_curves
from streamcpd._kernels.window import CAPPED, PAIR_PREFIX, PLAIN, ROW_SUMS
from support.noise import normal

SCIPY_NAMES = {"euclidean": "euclidean", "sqeuclidean": "sqeuclidean", "manhattan": "cityblock"}


def assert_sums_are_exact(monitor, metric):
    window = monitor._stream.arrays.window
    state, count = window.state[0], int(window.state[0]["count"])
    points = window.points[:, :count].T
    if monitor._stream.objects:
        points = np.array(monitor._stream.objects.given)
    distances = cdist(points, points, metric)
    for lane, matrix in ((PLAIN, distances), (CAPPED, np.minimum(distances, state["cap"]))):
        # Sums of non-negative terms lose a few ulps, whatever their order.
        close = {"rtol": 1e-12, "atol": 1e-300}
        sums = window.sums[:, lane, :count]
        np.testing.assert_allclose(sums[ROW_SUMS], matrix.sum(axis=1), **close)
        np.testing.assert_allclose(sums[PAIR_PREFIX], np.tril(matrix).sum(axis=1).cumsum(), **close)
        np.testing.assert_allclose(state["squares"][lane], (matrix**2).sum() / 2, **close)


@given(
    runs=st.lists(
        st.tuples(st.integers(1, 60), st.sampled_from([0, 0, 30, -1e6, 1e15]), st.booleans()),
        min_size=1,
        max_size=8,
    ),
    window=st.integers(10, 70),
    features=st.integers(1, 20),
    distance=st.sampled_from([*SCIPY_NAMES, "function"]),
    scale=st.sampled_from(["robust", None]),
)
def test_sums_equal_a_fresh_computation(runs, window, features, distance, scale):
    """Runs overflow the window, which evicts, and change level, which resets it."""
    named = (lambda a, b: abs(a - b).sum()) if distance == "function" else distance
    monitor = Monitor(window=window, arl=50, distance=named, scale=scale)
    for seed, (count, level, restored) in enumerate(runs):
        monitor.update_many(level + normal((count, features), seed))
        if restored:
            monitor = Monitor.from_bytes(monitor.to_bytes(), named if callable(named) else None)
        assert_sums_are_exact(monitor, SCIPY_NAMES.get(distance, "cityblock"))


def test_a_huge_value_leaves_no_rounding_behind():
    monitor = Monitor(window=32, scale=None, arl=1e12)
    for value in [*normal(20), 1e15, *normal(60, seed=1)]:
        monitor.update(value)
        assert_sums_are_exact(monitor, "euclidean")
    assert monitor._stream.arrays.window.sums[:, PLAIN].max() < 1e4


def window_of(points):
    monitor = Monitor(window=512, min_size=256, scale=None, dependence=None)
    monitor.update_many(points)
    return monitor._stream.arrays.window


def test_z_scores_are_standardised_exactly_over_every_reordering():
    points = np.exp(normal((9, 2)))
    window, distances = window_of(points), cdist(points, points)
    curves = z_curves(window.state[0], window.sums, PLAIN)
    for t in range(2, 8):
        location, scale = [], []
        for subset in itertools.combinations(range(9), t):  # The observed order comes first.
            before = np.isin(range(9), subset)
            b1, b2 = (
                distances[s][:, s].sum() / (s.sum() ** 2 - s.sum()) for s in (before, ~before)
            )
            location.append(distances[before][:, ~before].mean() - b1 / 2 - b2 / 2)
            scale.append(distances[~before].sum())
        for curve, values in zip(curves, (location, scale), strict=True):
            assert curve[t] == pytest.approx((values[0] - np.mean(values)) / np.std(values))


def test_the_witness_is_a_difference_of_mean_distances():
    points = normal((30, 3))
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.nan)
    expected = np.nanmean(distances[:, :20], axis=1) - np.nanmean(distances[:, 20:], axis=1)
    np.testing.assert_allclose(witness(window_of(points), PLAIN, 20), expected, atol=1e-12)


@pytest.mark.parametrize("features", [1, 4, 16])
def test_the_spectrum_follows_the_eigenvalues(features):
    points = normal((400, features))
    centring = np.eye(400) - 1 / 400
    eigenvalues = np.linalg.eigvalsh(-centring @ cdist(points, points) @ centring)
    eigenvalues /= np.linalg.norm(eigenvalues)
    # It samples 48 points, so its error is of the order of 1 / sqrt(48) = 14%.
    assert spectrum(window_of(points), PLAIN)[0] == pytest.approx(np.sum(eigenvalues**3), rel=0.25)
