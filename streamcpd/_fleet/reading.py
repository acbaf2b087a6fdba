"""Read and check the keys and the frames that a fleet is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd._fleet.core import Watched
from streamcpd._incidents.settings import IncidentSettings
from streamcpd._incidents.times import UNTIMED, Stamps, read_times
from streamcpd._input.keys import key_of_fields, labels_of
from streamcpd._input.long_frames import LongFrame, label_text, read_long_frame


def read_key(key: Any) -> tuple[str | None, dict[str, str]]:
    """Return the series' name and its labels."""
    if key is None:
        return None, {}
    if isinstance(key, str):
        return str(key), labels_of(str(key))
    if not isinstance(key, Mapping) or not key:
        raise TypeError(f"key must be text, or a dict of one or more labels, not {key!r:.60}")
    for name, value in key.items():
        if not isinstance(name, str) or isinstance(value, list | tuple | set | dict):
            raise TypeError(f"a label is a name and one value, not {name!r}: {value!r:.60}")
    labels = {name: label_text(value) for name, value in key.items()}
    return key_of_fields(labels), labels


def check_labels(series: Watched, labels: dict[str, str]) -> None:
    """One label's value is the whole key, so two labels could mix two series up unseen."""
    known = series.enrolled[0]
    if labels != known.labels and labels_of(known.key or "") not in (labels, known.labels):
        raise ValueError(f"the key {known.key!r} stands for {known.labels}, and not for {labels}")


def read_frame(
    xs: Any, key: Any, time: Any, settings: IncidentSettings
) -> tuple[LongFrame, Stamps]:
    frame = read_long_frame(xs, key, time)
    for label in (*(settings.group_by or ()), settings.peers):
        if label in frame.columns:
            raise ValueError(f"the column {label!r} is used as a label, so name it in key= too")
    stamps = read_times(frame.times, len(frame.series))
    if stamps.form != UNTIMED and (missing := np.flatnonzero(np.isnan(stamps.seconds))).size:
        raise ValueError(f"row {missing[0]:,} has no time, while others have")
    return frame, stamps
