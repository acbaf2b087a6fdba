"""The time stage: samples as they arrive go in, and each series' points in time order come out.

`stage` decides what is held, passed on or left out. What it holds for one time is a `Slot` (see
`state`), which is either a point in pieces (`points`) or a bucket of raw events (`buckets`).
`batches` puts a file's rows through it.
"""

from streamcpd_connectors.pipeline.timeline.left_out import REASONS
from streamcpd_connectors.pipeline.timeline.stage import Timeline

__all__ = ["REASONS", "Timeline"]
