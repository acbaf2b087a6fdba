"""Summarise a stretch of a series by how it answers to random filters.

The idea is ROCKET's (Dempster, Petitjean and Webb, 2020). Each filter has a few weights that sum
to 0, so it sees shape and not level. How large, lopsided and spiky its answers are over a stretch
makes a few numbers, and two stretches of one shape get like numbers.

A stretch seldom holds a whole number of a wave's cycles. Its numbers would then drift with the
wave's phase, slowly enough to pass for changes. So each summary is the mean of eight stretches,
which start an eighth of a stretch apart.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from streamcpd._input.arguments import whole_number
from streamcpd._kernels.jit import kernel

SHORTEST = 8  # Points in a stretch: one for each start.
LONGEST = 100_000
MOST_FEATURES = 128
FEWEST_IN_A_REGIME = 4  # Stretches. One change leaves its mark on three summaries.

_STARTS = 8
_TAPS = 9  # A filter's weights.
_WIDEST = 1.5  # In stretches. The narrowest filter reads neighbouring points.
_FILTERS_A_FEATURE = 4
_MEASURES = 6  # Of each filter's answers.
# Noise of this size is added to every measure, so that a change of a hundredth is not seen. A
# clean wave drifts by that much, as the sampling instants slide along it.
_BLUR = 0.02
_ROUNDING = 1e-6  # An answer this small, in standard deviations of the points, is no answer.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples cover 0 to 1 evenly, whichever are picked.


class Filters(NamedTuple):
    weights: np.ndarray  # [filter, its two features, tap]
    features: np.ndarray  # [filter, 2]: what it reads. The second is -1 if it reads only one.
    gaps: np.ndarray  # [filter]: points between its taps.


class Summariser:
    """Turns stretches of ``length`` points into rows of numbers. It keeps no points itself."""

    def __init__(self, length: int, features: int, filters: int) -> None:
        if features > MOST_FEATURES:
            raise ValueError(f"stretch takes up to {MOST_FEATURES} features, not {features:,}")
        self.length = length
        self._filters = _draw(length, features, max(filters, _FILTERS_A_FEATURE * features))
        margin = _TAPS // 2 * int(self._filters.gaps.max())
        self.span = 2 * margin + (2 * _STARTS - 1) * length // _STARTS  # Points in one summary.

    def starts(self, count: int) -> np.ndarray:
        """The first point of each summary that a series of ``count`` points has room for."""
        return np.arange(0, count - self.span + 1, self.length)

    def summarise(
        self, values: np.ndarray, starts: np.ndarray, origin: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the shapes, [summary, measure], and the levels, [summary, feature].

        ``values`` has a row a feature, and begins at the stream's point ``origin``. What rests on
        a feature that is mostly missing from a summary's points is NaN.
        """
        if len(starts) and not 0 <= starts.min() <= starts.max() <= values.shape[1] - self.span:
            raise IndexError("a stretch lies outside the series")
        shapes = np.empty((len(starts), len(self._filters.gaps), _MEASURES))
        levels = np.empty((len(starts), len(values)))
        for row, start in enumerate(starts.tolist()):
            points = np.array(values[:, start : start + self.span], float, order="C")
            _summarise(
                points, self.length, *self._filters, origin + start, shapes[row], levels[row]
            )
        return shapes.reshape(len(starts), shapes.shape[1] * _MEASURES), levels


def read_stretch(stretch: Any) -> int | None:
    """Accept None or a number of points, which may come as text."""
    if stretch is None:
        return None
    if isinstance(stretch, str) and stretch.isdecimal():
        stretch = int(stretch)
    return whole_number("stretch", stretch, SHORTEST, LONGEST)


@functools.lru_cache(maxsize=16)
def _draw(length: int, features: int, count: int) -> Filters:
    # Snapshots hold summaries, so the filters must never change. Nor does RandomState's stream.
    random = np.random.RandomState(0)
    weights = random.normal(size=(count, 2, _TAPS))
    numbers = np.arange(count)
    turn = numbers // features
    # Every second filter reads moves, not values. It sees fine detail beside a large slow wave.
    of_moves = turn % 2 == 0
    weights[of_moves] = np.diff(weights[of_moves, :, 1:], prepend=0, append=0)
    weights -= weights.mean(axis=2, keepdims=True)
    weights /= np.linalg.norm(weights, axis=2, keepdims=True)
    read = np.column_stack([numbers % features, np.full(count, -1)])
    if features > 1:
        # Half add two features together, and so see whether those move with each other.
        partners = (read[:, 0] + random.randint(1, features, count)) % features
        read[:, 1] = np.where(turn % 4 >= 2, partners, -1)
    widest_gap = max(_WIDEST * length / (_TAPS - 1), 1)
    gaps = (widest_gap + 1) ** (numbers * _GOLDEN % 1)
    return Filters(weights, read, gaps.astype(np.int64))


@kernel
def _summarise(
    points: np.ndarray,
    length: int,
    weights: np.ndarray,
    read: np.ndarray,
    gaps: np.ndarray,
    place: int,
    shapes: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Fill in ``shapes``, [filter, measure], and ``levels``. ``points`` is overwritten."""
    edges = np.arange(2 * _STARTS) * length // _STARTS  # Of the eighths that the stretches share.
    margin = (points.shape[1] - edges[-1]) // 2
    spreads = np.empty(len(points))
    for f in range(len(points)):
        centre, spreads[f] = _standardise(points[f])
        level = 0.0
        for start in edges[:_STARTS]:
            level += points[f][margin + start : margin + start + length].mean() / _STARTS
        levels[f] = centre + spreads[f] * (level + _blur(place, shapes.size + f))
    answers = np.empty(edges[-1])
    eighths = np.empty((len(edges) - 1, _MEASURES))
    for k in range(len(gaps)):
        answers[:] = 0.0
        log_spread = math.log(spreads[read[k, 0]])
        for side in range(1 + (read[k, 1] >= 0)):
            log_spread += 0.0 * spreads[read[k, side]]  # NaN, if either feature is missing.
            for tap in range(_TAPS):
                source = points[read[k, side]][margin + (tap - _TAPS // 2) * gaps[k] :]
                weight = weights[k, side, tap]
                for i in range(len(answers)):
                    answers[i] += weight * source[i]
        _measure(answers, edges, eighths, shapes[k])
        for m in range(_MEASURES):
            shapes[k, m] += _blur(place, k * _MEASURES + m)
            if m < 3 or math.isnan(log_spread):  # The first three are logarithms of sizes.
                shapes[k, m] += log_spread


@kernel
def _standardise(row: np.ndarray) -> tuple[float, float]:
    """Bridge the gaps, give the row mean 0 and variance 1, and return what those were."""
    last = -1
    seen = 0
    for i in range(len(row)):
        if not math.isnan(row[i]):
            for j in range(last + 1, i):
                share = (j - last) / (i - last)
                row[j] = row[i] if last < 0 else (1 - share) * row[last] + share * row[i]
            last = i
            seen += 1
    if 2 * seen < len(row):
        row[:] = 0.0
        return np.nan, np.nan
    row[last:] = row[last]
    unit = max(np.abs(row).max(), 1e-100)  # So that no square overflows.
    row /= unit
    centre = row.mean()
    row -= centre
    spread = max(math.sqrt((row * row).mean()), 1e-9)
    row /= spread
    return centre * unit, spread * unit


@kernel
def _measure(answers: np.ndarray, edges: np.ndarray, eighths: np.ndarray, out: np.ndarray) -> None:
    """The highest and lowest answer, and their size, skew, evenness and share above 0."""
    for e in range(len(eighths)):
        high = low = squares = cubes = sizes = positive = 0.0
        for answer in answers[edges[e] : edges[e + 1]]:
            high = max(high, answer)
            low = max(low, -answer)
            squares += answer * answer
            cubes += answer * answer * answer
            sizes += abs(answer)
            positive += answer > _ROUNDING
        eighths[e, 0] = high
        eighths[e, 1] = low
        eighths[e, 2] = squares
        eighths[e, 3] = cubes
        eighths[e, 4] = sizes
        eighths[e, 5] = positive
    length = edges[_STARTS]
    out[:] = 0.0
    out[:3] = 1.0  # These are multiplied up, since one logarithm is quicker than eight.
    for start in range(_STARTS):
        high = low = squares = cubes = sizes = positive = 0.0
        for e in range(start, start + _STARTS):
            high = max(high, eighths[e, 0])
            low = max(low, eighths[e, 1])
            squares += eighths[e, 2]
            cubes += eighths[e, 3]
            sizes += eighths[e, 4]
            positive += eighths[e, 5]
        size = math.sqrt(squares / length) + _ROUNDING
        out[0] *= high + size / 2  # The size keeps the logarithm finite.
        out[1] *= low + size / 2
        out[2] *= size
        out[3] += cubes / length / (size * size * size)
        out[4] += sizes / length / size
        out[5] += positive / length
    for m in range(3):
        out[m] = math.log(out[m])
    out /= _STARTS


@kernel
def _blur(place: int, measure: int) -> float:
    """Even noise that depends on its arguments alone: the mixing step of SplitMix64."""
    bits = np.uint64(place * 4096 + measure + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(bits >> np.uint64(11)) / 2.0**53 - 0.5) * math.sqrt(12) * _BLUR
