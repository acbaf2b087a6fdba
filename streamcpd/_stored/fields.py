"""The kernels' records, stored field by field, each field with its allowed range."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from streamcpd._stored.common import require

Ranges = Mapping[str, tuple[float, float] | None]

# A field without a range is measured afresh every few points, so no value in it can do harm.
# A learnt one could deafen the monitor for good.
_LARGE = 1e300
DEPENDENCE: Ranges = {
    "energy": (0, _LARGE),
    "pairs": (0, _LARGE),
    "unfitted": (0, _LARGE),
    "phi": (0, math.nextafter(1, 0)),
    "share": (0, 1),
}
SCALING: Ranges = dict.fromkeys(
    ["centre", "offset", "spread", "weight", "forecast", "forecast_if_spike", "uncertainty"]
)
MOST_SCORE = 1e3


def load_fields(records: np.ndarray, stored: Mapping[str, bytes], ranges: Ranges) -> None:
    """Each field from the bytes that are stored under its name."""
    for name in ranges:
        target = records[name]
        target[:] = np.frombuffer(stored[name], target.dtype).reshape(target.shape)
    check_fields(records, ranges)


def check_fields(records: np.ndarray, ranges: Ranges) -> None:
    for name, limits in ranges.items():
        if limits is not None:
            low, high = limits
            require(all(low <= value <= high for value in records[name].ravel().tolist()), name)


@functools.cache
def _layout(dtype: np.dtype, names: tuple[str, ...]) -> tuple[np.dtype, np.dtype, list[str]]:
    """These fields where the records hold them, the same as floats, and each float's field."""
    chosen = dtype[list(names)]
    floats = np.dtype([(name, "<f8", dtype[name].shape) for name in names])
    owners = [name for name in names for _ in range(math.prod(dtype[name].shape))]
    return chosen, floats, owners


def dump_table(records: np.ndarray, names: Ranges) -> bytes:
    """A row of floats for each record, with these fields in this order."""
    chosen, floats, _ = _layout(records.dtype, tuple(names))
    return records.view(chosen).astype(floats).tobytes()


def load_table(records: np.ndarray, data: bytes, ranges: Ranges) -> None:
    chosen, floats, owners = _layout(records.dtype, tuple(ranges))
    numbers = memoryview(data).cast("d").tolist()
    for name, number in zip(owners * records.size, numbers, strict=True):
        limits = ranges[name]
        if limits is not None and not limits[0] <= number <= limits[1]:
            raise ValueError(f"impossible {name}")
    records.view(chosen).reshape(-1)[:] = np.frombuffer(data, floats)
