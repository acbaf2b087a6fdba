"""The coarse view over all features at once, for a change that is small in each.

This is S1 on the blocks' means, under a distance that shrinks the directions in which they vary
most (a ridge, as in Chen, Paul, Prentice and Wang, 2011). Otherwise the topics that embeddings
already have would drown a new one.
"""

import math

import numpy as np

from streamcpd._kernels.history import BLOCK, MEAN
from streamcpd._kernels.one_series import EVEN_ODDS, bounded, inflation_within_sides, longest_side
from streamcpd._kernels.tails import log_tail, looks_per_point
from streamcpd._kernels.window import Record
from streamcpd._ledger.budget import SHARES
from streamcpd._ledger.candidate import IN_LEVEL, MIX, MOST_SUSPECTS, NO_CANDIDATE
from streamcpd._views.coarse.blocks import FEWEST_BLOCKS, SHORTEST_BLOCKS, CoarseView

_MOST_ROWS = 256  # More blocks than this are merged: the work grows with the cube.
_RIDGE = 2.0  # In mean eigenvalues.
_NEAR_MISS = 6.0  # In log p-value. After one, the next look comes sooner.
_ROUGH_PLACE = 0.4  # A change of the mix is taken to be placed to within this share of its age.


def find_in_mix(candidate: Record, view: CoarseView, state: Record, blocks: np.ndarray) -> None:
    """Test all tracks' blocks together. Leave a candidate if that is significant, or else none."""
    now = int(state["accepted"])
    count = min(now // BLOCK - view.tracks["first_block"].max(), view.state[0]["horizon"])
    log_p = 0.0
    if count >= 2 * FEWEST_BLOCKS:
        table = np.array([bounded(row) for row in blocks[:, MEAN, -count:]])
        log_p, after = _confirm(table, bool(state["guarded"]))
    is_near = log_p < state["log_budget"] + _NEAR_MISS
    view.state["mix_rests_until"] = now + BLOCK * (SHORTEST_BLOCKS if is_near else FEWEST_BLOCKS)
    if log_p > state["log_budget"]:
        candidate["verdict"] = NO_CANDIDATE
        return
    slack = max(_ROUGH_PLACE * after, SHORTEST_BLOCKS) * BLOCK
    shifts = np.abs(table[:, -after:].mean(axis=1) - table[:, :-after].mean(axis=1))
    candidate["start"] = now - after * BLOCK
    candidate["earliest"] = candidate["start"] - slack
    candidate["latest"] = candidate["start"] + slack
    candidate["log_p"] = log_p
    candidate["suspect_count"] = MOST_SUSPECTS
    candidate["suspects"] = np.argsort(-shifts, kind="stable")[:MOST_SUSPECTS]
    candidate["kinds"] = IN_LEVEL


def _confirm(table: np.ndarray, guarded: bool) -> tuple[float, int]:
    """The log p-value of the best split of [track, block], and the number of blocks after it."""
    merged = math.ceil(table.shape[1] / _MOST_ROWS)
    n = table.shape[1] // merged
    table = table[:, table.shape[1] - n * merged :].reshape(len(table), n, merged).mean(axis=2)
    table -= table.mean(axis=1, keepdims=True)
    eigenvalues, vectors = _directions(table)
    if not len(eigenvalues):
        return 0.0, 0
    weights = eigenvalues / (eigenvalues + _RIDGE * eigenvalues.sum() / min(n - 1, len(table)))
    # Each split is a unit vector. Its score is the mean weight of the directions that it lies in.
    sizes = np.arange(SHORTEST_BLOCKS, longest_side.py_func(n) + 1)
    parts = np.cumsum(vectors[::-1], axis=0)[sizes - 1] / np.sqrt(sizes * (n - sizes) / n)[:, None]
    best = int((parts**2 @ weights).argmax())
    every_weight = np.pad(weights, (0, max(n - 1 - len(weights), 0)))
    t = n - int(sizes[best])
    score = _normal_score(every_weight - parts[best] ** 2 @ weights)
    if guarded and score > 0:
        score /= math.sqrt(_inflation(table, vectors @ (weights * parts[best]), t))
    looks = looks_per_point.py_func(score, 2.0, SHORTEST_BLOCKS, int(sizes[-1]))
    log_p = log_tail.py_func(score) + math.log(looks / (merged * BLOCK * SHARES[MIX]))
    return min(log_p, 0.0), merged * (n - t)


def _directions(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The patterns in time along which the features vary, as columns, and how much along each."""
    is_wide = len(table) > table.shape[1]
    eigenvalues, vectors = np.linalg.eigh(table.T @ table if is_wide else table @ table.T)
    real = eigenvalues > 1e-9 * eigenvalues[-1]
    eigenvalues, vectors = eigenvalues[real], vectors[:, real]
    return eigenvalues, vectors if is_wide else table.T @ vectors / np.sqrt(eigenvalues)


def _inflation(table: np.ndarray, fitted: np.ndarray, t: int) -> float:
    """That of the fitted series, or of the features that moved, whichever is more."""
    shifts = (table[:, t:].mean(axis=1) - table[:, :t].mean(axis=1)) ** 2
    sides = [side - side.mean(axis=1, keepdims=True) for side in (table[:, :t], table[:, t:])]
    lagged = sum(shifts @ np.sum(side[:, 1:] * side[:, :-1], axis=1) for side in sides)
    squares = sum(shifts @ np.sum(side**2, axis=1) for side in sides)
    follows = min(max(lagged / (squares + 1e-300) + 2 / table.shape[1], 0.0), 0.99)
    # Many features that each wander a little add up, so this inflation counts twice.
    return max(inflation_within_sides(fitted, t, EVEN_ODDS), ((1 + follows) / (1 - follows)) ** 2)


def _normal_score(weights: np.ndarray) -> float:
    """Of the chance that chi-squares with these weights sum to over 0 (Kuonen's saddlepoint)."""
    if weights.sum() >= -1e-9 or weights.max() <= 0:
        return 0.0
    low, high = 0.0, 0.5 / weights.max()
    for _ in range(40):  # Halvings, to find the saddlepoint.
        tilt = (low + high) / 2
        tilted = weights / (1 - 2 * tilt * weights)
        low, high = (tilt, high) if tilted.sum() < 0 else (low, tilt)
    r = math.sqrt(max(np.log1p(-2 * tilt * weights).sum(), 1e-12))
    return max(r + math.log(tilt * math.sqrt(2 * tilted @ tilted) / r) / r, 0.0) if r > 1 else 0.0
