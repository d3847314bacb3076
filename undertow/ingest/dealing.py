"""Splits events by their underlying's destination, and packs them for a snapshot."""

from collections.abc import Callable

import numpy as np

from undertow.analytics.numerics.grouping import as_words, scramble
from undertow.analytics.numerics.jit import kernel
from undertow.schemas.batches import (
    NO_EVENTS,
    NO_EXPIRY,
    OPEN_INTEREST,
    Events,
    Ints,
    PackedRecords,
    Records,
    pack,
    unpack,
)
from undertow.schemas.tables import widened

_FRAME, _UNDERLYING, _EXPIRY = 1, 2, 3  # their places among the 8-byte words of any event

Packed = tuple[PackedRecords, ...]


@kernel
def _likely_distinct(words: Ints) -> Ints:
    """Every underlying at least once, and few of them twice."""
    recent, found, count = np.full(4096, -1), np.empty(len(words), np.int64), 0
    last = -1
    for i in range(len(words)):
        if words[i, _UNDERLYING] != last:
            last = words[i, _UNDERLYING]
            slot = scramble(last) & 4095
            if recent[slot] != last:
                recent[slot] = found[count] = last
                count += 1
    return found[:count]


def underlyings_in(events: Events) -> set[int]:
    found: set[int] = set()
    for records in filter(len, events):
        found.update(_likely_distinct(as_words(records)).tolist())
    return found


@kernel
def _count_expired(words: Ints) -> int:
    count = 0
    for i in range(len(words)):
        count += NO_EXPIRY != words[i, _EXPIRY] <= words[i, _FRAME]
    return count


def count_expired(records: Records) -> int:
    """Of events that have their frames."""
    return _count_expired(as_words(records))


def deal(events: Events, destination_of: Callable[[int], int]) -> dict[int, Events]:
    """Each destination's events, in their order."""
    underlyings = sorted(underlyings_in(events))
    destinations = [destination_of(underlying) for underlying in underlyings]
    if len(set(destinations)) <= 1:
        return dict.fromkeys(destinations, events)
    dealt = {destination: [*NO_EVENTS] for destination in destinations}
    for column, records in enumerate(events):
        if len(records):
            whose = np.take(destinations, np.searchsorted(underlyings, records["underlying"]))
            for destination, parts in dealt.items():
                parts[column] = records.take(np.flatnonzero(whose == destination))
    return {destination: Events(*parts) for destination, parts in dealt.items()}


def packed(events: Events) -> Packed:
    return tuple(map(pack, events))


def unpacked(saved: Packed) -> Events:
    events = Events(*map(unpack, saved))
    figures = events.open_interest  # older ones lack `of`
    return events._replace(open_interest=widened(figures, np.zeros(len(figures), OPEN_INTEREST)))
