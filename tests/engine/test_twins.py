"""The gate, the confirmation, the whitening and the habit, against their plain numpy twins."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from streamcpd import Monitor, _fitted
from streamcpd._kernels.history import MEAN, SPREAD
from streamcpd._kernels.whiten import whiten
from streamcpd._kernels.window import CHANNEL, LOCATION, PLAIN, SCALE
from streamcpd._ledger.habit import usual_move
from streamcpd._views.size import lasting_move
from streamcpd._views.window.confirm import confirm, longest_suffix
from streamcpd._views.window.gate import scan_suffixes
from support import twins
from support.noise import autoregressive, normal, stepped

pytestmark = pytest.mark.parametrize("seed", range(4))
FITTED = _fitted.RECORD[0]


def stream_of(values, dependence=None):
    monitor = Monitor(arl=1e15, dependence=dependence)
    assert monitor.update_many(values) == []
    return monitor._stream.arrays


def distances_in(window):
    points = window.points[:, : window.state[0]["count"]].T
    return cdist(points, points)


@pytest.mark.parametrize("skew", [0, 0.6])
def test_the_gate(seed, skew):
    window = stream_of(stepped(normal((200, 3), seed), 170, 0.7)).window
    state = window.state[0]
    state["skew"], state["rough"] = skew, 1.0
    scan_suffixes(state, window.probes, window.sums, PLAIN, 150)
    score, split = twins.gate(distances_in(window), 5, 150, skew)
    assert (state["rough"][LOCATION], state["split"][LOCATION]) == (pytest.approx(score), split)


def test_the_confirmation(seed):
    """The kernel stops its search within 0.01 of the saddlepoint."""
    window = stream_of(normal(200, seed) * np.repeat([1, 2.2], [150, 50])).window
    share = window.state[0]["budget_share"][SCALE]
    expected = twins.confirm_rise_in_spread(
        distances_in(window), 150, share, 5, longest_suffix.py_func(256, 5)
    )
    assert expected < -5 and confirm(FITTED, window, SCALE, 150, 0.0) == pytest.approx(
        expected, abs=0.05
    )


@pytest.mark.parametrize(("phi", "share"), [(0.5, 1.0), (0.95, 0.6)])
def test_the_whitening(seed, phi, share):
    """With so wide a spread, no value is clipped or taken for a spike."""
    feature, values = np.zeros(1, CHANNEL)[0], autoregressive(phi, 100, seed)
    feature["phi"], feature["share"], feature["uncertainty"] = phi, share, share
    feature["centre"], feature["spread"], feature["weight"] = 7, 10, 1
    found = [10 * whiten(feature, 7 + value, 1.0) for value in values]
    np.testing.assert_allclose(found, twins.innovations(values, phi, share), atol=1e-9)


def test_the_habit(seed):
    values = autoregressive(0.6, 3008, seed)
    _, history, ledger, *_ = stream_of(values, "auto")
    for span, layout in enumerate([(1, 4, 1, 1), (3, 6, 0, 4), (6, 12, 0, 4)]):
        peaks = ledger.peaks[0, span]
        # A chance step that is taken out of the habit alters the peak of an epoch or two.
        assert np.isclose(peaks[-40:], twins.epoch_peaks(values, *layout)[-40:]).mean() >= 0.9
        assert usual_move(FITTED, peaks, span, np.nan) == pytest.approx(
            twins.usual_move(peaks, span)
        )
    blocks = values.reshape(-1, 32)
    np.testing.assert_allclose(history.blocks[0, MEAN, -94:], blocks.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(history.blocks[0, SPREAD, -94:], blocks.std(axis=1, ddof=1))


@pytest.mark.parametrize("size", [3.5, -3.5])
def test_the_size_of_a_move(seed, size):
    values = stepped(normal(1000, seed), 988, size)
    _, history, ledger, view, *_ = stream_of(values)
    usual = ledger.usual[0, 1]
    track = (history.recent[0], view.middles[0], view.bases[0], usual)
    found = lasting_move(FITTED, view.state[0], ledger.state[0], *track, 1000, 1, 0.0)
    assert found and found == pytest.approx(twins.least_move(values, 12, 24) / usual)
