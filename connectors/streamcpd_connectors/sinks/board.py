"""What a running service knows of its incidents, for its alerts and its page.

The stream writes, from one thread at a time. Scrapes and visitors read from other threads. They
hold a lock only to copy a list, so none of them can keep the stream waiting.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from streamcpd import ChangeEvent, Incident
from streamcpd._internals import Tracker, what_moved
from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.sinks.incidents.story import Story

KEPT_CLOSED = 200
_KEPT_WAITING = 1000
_CHANGES_OF_A_SERIES = 10
_SERIES_WITH_CHANGES = 20_000
# Copying points takes the stream's time, so incidents take turns. A visit refreshes its own.
_REFRESHED_AT_ONCE = 50


class Change(NamedTuple):
    """As much of a change as the page shows. ``feature`` is the leading one."""

    time: Any
    feature: str
    text: str


class Board:
    """The open incidents, the last to close, and each series' latest changes.

    Attributes
    ----------
    is_current
        False while the past is being read. What was open then must not raise an alert now.
    partitions
        With Kafka, the names of those that this worker holds.
    troubles
        What is wrong, though the service as a whole is ready.
    trackers
        Those last given to ``holding``.
    """

    def __init__(self, watches: Iterable[Watch] = ()) -> None:
        self.watches = {watch.name: watch for watch in watches}
        self.is_current = True
        self.partitions: Sequence[str] | None = None
        self.troubles: Sequence[str] = ()
        self.trackers: Sequence[Tracker] = ()
        self._lock = threading.Lock()
        self._open: dict[str, Story] = {}
        self._closed: dict[str, Story] = {}  # Oldest first.
        # Sketched before their first notice is committed, or gone from their tracker before the
        # last one is.
        self._waiting: dict[str, Story] = {}
        self._growing: OrderedDict[str, Story] = OrderedDict()  # The next to be refreshed first.
        self._changes: OrderedDict[tuple[str, str], list[Change]] = OrderedDict()

    def sketch(self, tracker: Tracker, notice: Incident) -> None:
        """Copy the points around a notice as it is raised, before a long batch moves past them."""
        with self._lock:
            story = self._story_of(notice)
        story.sketch(tracker, notice.members)

    def noticed(self, notices: Iterable[Incident]) -> None:
        """Publish notices, once they are committed."""
        with self._lock:
            for notice in notices:
                self._publish(notice)

    def holding(self, trackers: Iterable[Tracker]) -> None:
        """All the trackers now held: called each second or two, and when partitions move."""
        self.trackers = tuple(trackers)
        held = {notice.id: tracker for tracker in self.trackers for notice in tracker.open}
        for id_ in held.keys() - self._open.keys():
            self.noticed(held[id_].story(id_))
        with self._lock:
            for id_ in self._open.keys() - held.keys():
                self._growing.pop(id_, None)
                self._waiting[id_] = self._open.pop(id_)
            _keep_last(self._waiting, _KEPT_WAITING)
            # Those that have no points yet come first.
            bare = [story for story in self._growing.values() if not story.excerpts]
            due = list(islice(bare + list(self._growing.values()), _REFRESHED_AT_ONCE))
        for story in due:
            self._refresh(story, held.get(story.id))
            with self._lock:
                self._growing.pop(story.id, None)
                if not story.is_closed:
                    self._growing[story.id] = story

    def changed(self, key: str, event: ChangeEvent, watch: str = "") -> None:
        feature = event.features[0].name if event.features else ""
        change = Change(event.time, feature, what_moved(event))
        with self._lock:
            earlier = self._changes.pop((watch, key), [])
            self._changes[watch, key] = [*earlier, change][-_CHANGES_OF_A_SERIES:]
            _keep_last(self._changes, _SERIES_WITH_CHANGES)

    def open_stories(self) -> list[Story]:
        """The latest to begin first."""
        with self._lock:
            stories = list(self._open.values())
        return sorted(stories, key=lambda story: (-story.began, story.id))

    def closed_stories(self) -> list[Story]:
        """The latest to close first."""
        with self._lock:
            return list(reversed(self._closed.values()))

    def story(self, id_: str) -> Story | None:
        """Brought up to date for a visitor. It is a copy, since only the stream changes stories."""
        with self._lock:
            story = self._open.get(id_) or self._closed.get(id_)
        if story is None or story.is_closed:
            return story
        copy = Story(story.current, story.notices, story.excerpts)
        holders = (each for each in self.trackers if each.story(id_))
        self._refresh(copy, next(holders, None))
        return copy

    def changes_of(self, watch: str, key: str) -> list[Change]:
        with self._lock:
            return self._changes.get((watch, key), [])

    def _story_of(self, notice: Incident) -> Story:
        if story := self._open.get(notice.id) or self._closed.get(notice.id):
            return story
        return self._waiting.setdefault(notice.id, Story(notice))

    def _publish(self, notice: Incident) -> None:
        story = self._story_of(notice)
        story.told(notice)
        self._waiting.pop(story.id, None)
        self._growing[story.id] = story
        if not story.is_closed:
            self._open[story.id] = story
            return
        self._open.pop(story.id, None)
        self._closed[story.id] = story
        for forgotten in _keep_last(self._closed, KEPT_CLOSED):
            self._growing.pop(forgotten, None)

    def _refresh(self, story: Story, holder: Tracker | None) -> None:
        if holder:
            story.current = holder.now(story.id) or story.current
        for tracker in [holder] if holder else self.trackers:
            story.sketch(tracker, story.current.members)


def _keep_last(items: dict[Any, Any], most: int) -> list[Any]:
    """Drop the oldest, and return their keys."""
    dropped = list(islice(items, max(len(items) - most, 0)))
    for key in dropped:
        del items[key]
    return dropped
