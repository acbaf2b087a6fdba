"""What makes incidents quietly worse than they should be."""

from collections.abc import Iterator

from streamcpd._internals import Tracker, labels_of

_LISTED_LABELS = 12


def grouping_warnings(tracker: Tracker, key_label: str = "key") -> Iterator[str]:
    """A label that a series lacks counts as empty, so a mistyped one would join them all."""
    asked = dict.fromkeys(tracker.settings.group_by or (), "--group-by")
    if tracker.settings.peers:
        asked[tracker.settings.peers] = "--peers"
    all_series = tracker.series()
    known: set[str] = set()
    for watch, key in all_series:
        known.update(labels_of(key, watch, key_label))
        if known >= asked.keys():
            break
    for label, flag in asked.items():
        if all_series and label not in known:
            others = ", ".join(sorted(known)[:_LISTED_LABELS]) or "none"
            yield f"no series has the label {label} of {flag}; their labels are {others}"
    if all_series and not any(tracker.recent(key, watch) for watch, key in all_series):
        yield "no series has a number, and only numbers can open an incident"
    if tracker.late:
        yield (
            f"{tracker.late:,} points came after their group had moved on, and took no part in "
            "its incidents: sort the input by time, or give --lateness"
        )
