"""Notice a whole series that was given to ``update``, which takes it for one wide point."""

import math
import warnings
from typing import Any

import numpy as np

_FEWEST = 20  # Values. Fewer are no series to look for a change in.
_FEWEST_UNLABELLED = 100
_MANY = 300  # Few streams have so many features, but for embeddings...
_EMBEDDING_UNIT = 128  # ...whose lengths are multiples of this.
_FOLLOWS = 4.0  # Standard errors of a lag-1 autocorrelation.


def warn_if_whole_series(x: Any) -> None:
    """``x`` is a stream's first observation. After that, a wrong length is an error."""
    is_flat = isinstance(x, list | tuple) or len(getattr(x, "shape", ())) == 1
    if is_flat and _is_series(x):
        warnings.warn(
            f"update took these {len(x):,} values as one point with {len(x):,} features: "
            "if they are a series, pass them to update_many",
            stacklevel=3,
        )


def _is_series(x: Any) -> bool:
    if len(x) < _FEWEST:
        return False
    if hasattr(x, "iloc"):  # A row of a frame is indexed by names, and a column has a name.
        labels = x.index.inferred_type
        if labels == "string":
            return False
        if labels in ("datetime64", "datetime", "date", "period") or isinstance(x.name, str):
            return True
    if len(x) >= _MANY and len(x) % _EMBEDDING_UNIT:
        return True
    return len(x) >= _FEWEST_UNLABELLED and _follow_one_another(x)


def _follow_one_another(x: Any) -> bool:
    try:
        values = np.asarray(x, float)
    except (TypeError, ValueError, OverflowError):
        return False  # The reader of observations says what is wrong.
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST or not values.any():
        return False
    values = values / np.abs(values).max()
    values -= values.mean()
    return values[1:] @ values[:-1] > _FOLLOWS * (values @ values) / math.sqrt(len(values))
