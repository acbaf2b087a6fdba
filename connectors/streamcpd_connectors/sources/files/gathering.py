"""Joins the batches of a large fleet, so that each series has several points in one."""

from collections.abc import Iterable, Iterator

from streamcpd_connectors.pipeline.batch import Batch, concatenate
from streamcpd_connectors.sources.files.limits import BLOCK_CELLS

_POINTS_A_SERIES = 32  # With fewer, fetching a monitor from memory takes longer than its points.


def gathered(batches: Iterable[Batch]) -> Iterator[Batch]:
    held: list[Batch] = []
    keys: set[str] = set()
    try:
        for batch in batches:
            if held and _kind(batch) != _kind(held[0]):
                yield _joined(held, keys)
            if isinstance(batch.key, str):
                yield batch
                continue
            held.append(batch)
            keys.update(batch.key)
            rows, width = sum(map(len, held)), max(len(batch[:1].fields()), 1)
            if rows >= min(_POINTS_A_SERIES * len(keys), BLOCK_CELLS // width):
                yield _joined(held, keys)
    except Exception:  # What came before a fault in the file is still watched.
        if held:
            yield _joined(held, keys)
        raise
    if held:
        yield _joined(held, keys)


def _kind(batch: Batch) -> tuple[object, ...]:
    """Batches that differ in this would not be the same after they were joined."""
    names = tuple(batch.columns) if isinstance(batch.columns, dict) else None
    return type(batch.key), names, None if batch.times is None else batch.times.dtype.str


def _joined(held: list[Batch], keys: set[str]) -> Batch:
    """Empty both."""
    batch = held[0] if len(held) == 1 else concatenate(held)
    held.clear()
    keys.clear()
    return batch
