"""Say what changed: the kind, the size, and each feature's part."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd import _fitted
from streamcpd._description.bisect import p_value
from streamcpd._description.contrast import Contrast, contrast
from streamcpd._events import ChangeEvent, FeatureChange, Kind, Pattern, direction_of
from streamcpd._kernels.contrast import chance_evidence

MAX_EFFECT = 1e6  # A step between two constants is infinite, which JSON cannot hold.
# A change is one of the mix if there are this many features, and none has this share of it.
_MANY_FEATURES = 32
_STANDS_OUT = 0.1


class Explanation(NamedTuple):
    kind: Kind
    effect: float
    features: tuple[FeatureChange, ...] = ()
    is_faint: bool = False  # No feature's level or spread moved by more than chance.
    pattern: Pattern = "step"
    movers: tuple[int, ...] = ()  # The rows of the features that took part, the leading one first.

    @property
    def level_move(self) -> float:
        """Of the leading feature, if that is what changed. Otherwise 0."""
        if self.kind != "location" or self.pattern != "step" or not self.features:
            return 0.0
        return self.features[0].level_after - self.features[0].level_before

    @property
    def size(self) -> float:
        """How far the leading feature's level and spread moved, in its own units."""
        if not self.features:
            return 0.0
        lead = self.features[0]
        level, spread = lead.level_after - lead.level_before, lead.spread_after - lead.spread_before
        return math.hypot(level, spread)

    def as_event(
        self,
        index: int,
        detected_index: int,
        time: Any,
        detected_time: Any,
        log_p: float,
        shape_only: bool = False,
    ) -> ChangeEvent:
        has_way = self.pattern in ("step", "drift") and not shape_only
        return ChangeEvent(
            index=index,
            detected_index=detected_index,
            time=time,
            detected_time=detected_time,
            kind=self.kind,
            p_value=p_value(log_p),
            effect=self.effect,
            features=self.features,
            shape_only=shape_only,
            direction=direction_of(self.kind, self.features) if has_way else None,
            pattern=self.pattern,
        )


def explain_features(
    values: np.ndarray,
    t: int,
    names: Sequence[str],
    inflation: np.ndarray | float = 1.0,
    lead: int | None = None,
    has_stepped: bool = False,
) -> Explanation:
    """Explain a change at column t of ``values``, which has a row a feature.

    ``lead`` is a feature known to have changed most or, with ``has_stepped``, to have stepped.
    """
    found = contrast(values, t, inflation)
    if has_stepped:
        found.level_evidence[lead] += found.spread_evidence[lead]
        found.spread_evidence[lead] = 0.0
    if has_stepped and len(values) > 1:  # Another may have stepped further.
        lead = int(np.where(found.spread_evidence == 0, found.level_evidence, -1).argmax())
    return explain_contrast(found, values.shape[1], names, lead)


def explain_contrast(
    found: Contrast, n: int, names: Sequence[str], lead: int | None = None, in_gaps: bool = False
) -> Explanation:
    """``n`` points were compared. ``lead`` is the feature that raised the alarm, if one did."""
    # Plain lists: most streams have few features, on which each call to numpy would be a detour.
    counts = found.count.T.tolist()
    of_level = found.level_evidence.tolist()
    of_spread = found.spread_evidence.tolist()
    shown = {f for f, sides in enumerate(counts) if min(sides) > 0}
    chance = chance_evidence.py_func(len(shown))
    evidence = [of_level[f] + of_spread[f] if f in shown else 0.0 for f in range(len(counts))]
    if in_gaps:
        evidence = _gap_evidence(found, n).tolist()
        shown |= {f for f, own in enumerate(evidence) if own > chance}
    if lead is not None:
        shown.add(lead)
        evidence[lead] = max(max(evidence) * 1.01, chance)
    if not shown:
        return Explanation("location", 0.0)
    # Twice the log-likelihood ratio, roughly: one enormous step does not hide a merely large one.
    weights = [n * math.log1p(own / n) + 1e-12 for own in evidence]
    rows = sorted(shown, key=lambda f: (-weights[f], names[f]))
    total = math.fsum(weights[f] for f in rows)
    levels = found.level.T.tolist()
    spreads = found.spread.T.tolist()
    gaps = found.missing.T.tolist()
    features = tuple(
        FeatureChange(
            names[f],
            weights[f] / total,
            *_both_sides(levels[f], counts[f]),
            *_both_sides(spreads[f], counts[f]),
            missing_before=gaps[f][0],
            missing_after=gaps[f][1],
        )
        for f in rows
    )
    movers = tuple(f for f in rows if f == rows[0] or evidence[f] > chance)
    first = features[0]
    if in_gaps:
        before = first.missing_before
        spread = math.sqrt(before * (1 - before))
        effect = _effect(first.missing_after - before, spread, spread)
        return Explanation("location", effect, features, pattern="missing", movers=movers)
    judged = rows if lead is None else [lead]
    is_location = sum(of_level[f] for f in judged) >= sum(of_spread[f] for f in judged)
    explanation = Explanation(
        "location" if is_location else "scale",
        _effect(first.level_after - first.level_before, first.spread_before, first.spread_after),
        features,
        is_faint=max(evidence) < chance,
        movers=movers,
    )
    is_mix = is_location and len(rows) >= _MANY_FEATURES and first.share < _STANDS_OUT
    # A feature with a name of its own and a plain step is worth naming, however many moved with it.
    is_mix &= first.name.isdecimal() or explanation.effect < _fitted.PLAIN_EFFECT
    # All of them together must have moved clearly further than the first.
    if is_mix and (distance := _distance_moved(found, rows)) > 2 * explanation.effect:
        return explanation._replace(effect=min(distance, MAX_EFFECT), pattern="mix")
    return explanation


def _both_sides(values: list[float], counts: list[float]) -> tuple[float, float]:
    """A feature with no value on one side is shown as it was on the other."""
    filled = [values[side] if counts[side] else values[1 - side] for side in range(2)]
    before, after = (0.0 if math.isnan(value) else value for value in filled)
    return before, after


def _gap_evidence(found: Contrast, n: int) -> np.ndarray:
    """Roughly, each feature's squared z-score for its share of gaps."""
    share = found.missing.mean(axis=0)
    return n / 8 * np.diff(found.missing, axis=0)[0] ** 2 / np.maximum(share * (1 - share), 1e-9)


def _distance_moved(found: Contrast, rows: list[int]) -> float:
    """Between the two means, in each feature's standard deviations, less what chance gives."""
    unit = found.spread[:, rows].max(axis=0)
    varies = unit > 0
    shifts = np.diff(found.level[:, rows], axis=0)[0, varies] / unit[varies]
    by_chance = (found.spread[:, rows][:, varies] / unit[varies]) ** 2 / found.count[:, rows][
        :, varies
    ]
    return math.sqrt(max(float(shifts @ shifts - by_chance.sum()), 0.0))


def explain_distances(matrix: np.ndarray, t: int) -> Explanation:
    """Explain a change by distances alone. For numbers this gives the same level and spread."""
    squares = (matrix / (matrix.max() or 1.0)) ** 2
    before, after = (
        side.sum() / max(2 * len(side) * (len(side) - 1), 1)
        for side in (squares[:t, :t], squares[t:, t:])
    )
    shift = math.sqrt(max(squares[:t, t:].mean() - before - after, 0.0))
    spreads = math.sqrt(before), math.sqrt(after)
    kind: Kind = "location" if shift >= abs(spreads[1] - spreads[0]) else "scale"
    return Explanation(kind, _effect(shift, *spreads))


def _effect(shift: float, spread_before: float, spread_after: float) -> float:
    moved, unit = math.hypot(shift, spread_after - spread_before), spread_before or spread_after
    return min(moved / unit, MAX_EFFECT) if unit else MAX_EFFECT if moved else 0.0
