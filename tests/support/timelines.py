"""A time stage that keeps what it passes on and what it says."""

from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.settings import RecordSettings
from support.collectors import START


class Stage:
    """Times are in seconds from START, going in and coming out."""

    def __init__(self, **settings):
        self.said, self.out = [], []
        self._made_with = RecordSettings(**settings), Notices(self.said.append)
        self.timeline = Timeline(*self._made_with)

    def take(self, *rows):
        """Each row is a key, a time and a point."""
        samples = [(key, float(START + time), point, ()) for key, time, point in rows]
        return self._kept(self.timeline.take(samples))

    def idle(self, seconds):
        return self._kept(self.timeline.idle(seconds))

    def finish(self):
        self._kept(self.timeline.finish())
        return self.out

    def restart(self):
        saved = self.timeline.to_bytes()
        self.timeline = Timeline(*self._made_with)
        self.timeline.load(saved)

    def of(self, key):
        return [(time, point) for name, time, point in self.out if name == key]

    def _kept(self, samples):
        rows = [(key, time - START, point) for key, time, point, _ in samples]
        self.out += rows
        return rows
