"""A file or a pipe as batches of points."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from streamcpd_connectors.pipeline.batch import NO_KEY, Batch
from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.pipeline.timeline.batches import batch_of, in_order, through
from streamcpd_connectors.pipeline.timeline.left_out import in_words
from streamcpd_connectors.pipeline.timeline.pauses import with_pauses
from streamcpd_connectors.records.features import TEXT, suggestion
from streamcpd_connectors.records.formats import METRIC_FORMATS
from streamcpd_connectors.records.keys import parse_key
from streamcpd_connectors.records.names import any_named
from streamcpd_connectors.records.notices import Notices, listed
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.sources.files.block import Block, Notes
from streamcpd_connectors.sources.files.collected import read_collected
from streamcpd_connectors.sources.files.convert import Converter
from streamcpd_connectors.sources.files.formats import opened, read_blocks
from streamcpd_connectors.sources.files.gathering import gathered
from streamcpd_connectors.sources.files.layout import EMPTY
from streamcpd_connectors.sources.files.order import is_newest_first, oldest_first, steps_in_time
from streamcpd_connectors.sources.files.request import STDIN, Request


def read_batches(request: Request, say: Callable[[str], None]) -> Iterator[Batch]:
    """Yield the points in time order. Notes and warnings for the user go to ``say``."""
    notes = Notes(say)
    timeline = None
    if request.records.orders_points:
        timeline = Timeline(request.records, Notices(say), max_keys=request.max_keys)
    if request.records.format in METRIC_FORMATS:
        batches = _collected(request, notes, timeline)
    else:
        batches = _in_time_order(request, notes)
        if timeline:
            batches = through(timeline, batches, is_live=not _is_file(request))
    if timeline:
        batches = _counting(batches, timeline, request)
    try:
        yield from gathered(batches) if _is_file(request) else batches  # A pipe must not wait.
    except (ValueError, Rejection) as error:
        name = "standard input" if request.path == STDIN else request.path
        raise ValueError(f"{name}: {error}") from None
    notes.sum_up()
    if request.left_out:
        say(f"note: points left out: {in_words(request.left_out)}")


def _counting(batches: Iterator[Batch], timeline: Timeline, request: Request) -> Iterator[Batch]:
    for batch in batches:
        request.left_out.update(timeline.take_left_out())
        if len(batch):
            yield batch
    request.left_out.update(timeline.take_left_out())


def _is_file(request: Request) -> bool:
    return request.path != STDIN and Path(request.path).is_file()


def _collected(request: Request, notes: Notes, timeline: Timeline | None) -> Iterator[Batch]:
    with opened(request) as (chunks, _):
        groups = read_collected(chunks, request, notes)
        if timeline:
            must_wait = request.records.lateness_ms or request.records.every_ms
            is_live = must_wait and not _is_file(request)
            groups = in_order(timeline, with_pauses(groups) if is_live else groups)
        yield from map(batch_of, groups)


def _in_time_order(request: Request, notes: Notes) -> Iterator[Batch]:
    blocks = read_blocks(request, notes)
    first = next(blocks, None)
    if first is None:
        raise ValueError("there are no data rows")
    converter = Converter(first, request, notes, lambda: _reread(request))
    opening = converter.convert(first)
    if converter.layout.left_out and EMPTY not in converter.layout.left_out.values():
        converter.check_watched()
    _check_counters(request, first, opening, notes)
    converted = filter(len, chain([opening], map(converter.convert, blocks)))
    if is_newest_first(opening.times):
        notes.say("note: the newest row is first: reading to the end, and counting from the oldest")
        yield from oldest_first(converted)
    else:
        if not converter.layout.key and not request.records.orders_points:
            _remark_on_order(opening, converter, notes)
        yield from converted
    converter.check_watched()


def _check_counters(request: Request, first: Block, opening: Batch, notes: Notes) -> None:
    """A counter is named by its column, or by its series if that has a single one."""
    known = set(first.columns)
    for name, labels in map(parse_key, set() if opening.key == NO_KEY else set(opening.key)):
        known.update([name, *labels.values()])
    for asked in request.records.counter_names:
        if not any_named(list(known), [asked]):
            notes.say(f"warning: --counters: there is no column {asked}{suggestion(asked, known)}")


def _reread(request: Request) -> Iterator[Block]:
    if _is_file(request):
        yield from read_blocks(request, Notes(lambda _: None))


def _remark_on_order(points: Batch, converter: Converter, notes: Notes) -> None:
    steps = steps_in_time(points.times)
    labels = [name for name, reason in converter.layout.left_out.items() if reason == TEXT]
    hint = f"; if they are several series, pass --key ({listed(labels)})" if labels else ""
    if np.any(steps < 0):
        hint += "; --lateness puts them in time order"
        notes.say(f"note: some times go backwards, and rows are taken in the file's order{hint}")
    elif np.any(steps == 0):
        hint += "; if they are raw events, pass --every"
        notes.say(f"note: some times repeat, and each row is a point{hint}")
