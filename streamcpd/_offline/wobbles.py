"""In a series with great changes, slight ones that keep coming are its routine, and no news."""

import itertools

import numpy as np

from streamcpd import _fitted
from streamcpd._description.bisect import Split
from streamcpd._description.explain import Explanation, explain_features
from streamcpd._ledger.ledger import LONG_MEMORY
from streamcpd._offline.series import Series

_RECURRING = 4  # Fewer slight changes than this are all reported.
# A slight change moves the level by less than this many sds, and the spread by less than this
# factor. A monitor's bound is higher, because it overstates what it measures from a few points.
_SLIGHT_SHIFT, _SLIGHT_FACTOR = 2.5, 4.0


def without_wobbles(series: Series, splits: list[Split]) -> list[Split]:
    assert series.values is not None
    edges, changes = [0, *(split.position for split in splits), len(series)], []
    for (start, at), stop in zip(itertools.pairwise(edges), edges[2:], strict=False):
        found = explain_features(series.values[:, start:stop], at - start, series.names)
        changes.append((at, (*found.movers, -1)[0], found.size, _is_slight(found)))
    at, feature, size, slight = np.reshape(changes, (-1, 4)).T
    is_slight, kept = slight > 0, []
    for i, split in enumerate(splits):
        near = (np.abs(at - at[i]) < LONG_MEMORY) & (feature == feature[i])
        is_dwarfed = np.sum(near & is_slight) >= _RECURRING and (
            size[near & ~is_slight].max(initial=0) > _fitted.DWARFED * size[i]
        )
        if not (is_slight[i] and is_dwarfed):
            kept.append(split)
    return kept


def _is_slight(found: Explanation) -> bool:
    if not found.features:
        return False
    lead = found.features[0]
    calmer, wilder = sorted([lead.spread_before, lead.spread_after])
    shift = abs(lead.level_after - lead.level_before)
    return shift < _SLIGHT_SHIFT * calmer and wilder < _SLIGHT_FACTOR * calmer
