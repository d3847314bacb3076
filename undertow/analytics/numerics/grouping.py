"""Group-by on integer columns, in linear time."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, starmap

import numpy as np
from numpy.typing import NDArray

from undertow.analytics.numerics.jit import inline, kernel
from undertow.schemas.batches import NO_EVENTS, Events, Ints, Records, concat
from undertow.schemas.units import NEVER

Slots = NDArray[np.int32]


@inline
def scramble(value: int) -> int:
    """Spread an integer's bits, for hashing. Overflow wraps around."""
    value = (value ^ (value >> 31)) * 0x2545F4914F6CDD1D
    value = (value ^ (value >> 29)) * 0x5851F42D4C957F2D
    return value ^ (value >> 32)


@kernel
def empty_index(most: int) -> tuple[Slots, Ints]:
    """For `code_of`, with room for that many keys."""
    size = 16
    while size < 2 * most:
        size *= 2
    return np.zeros(size, np.int32), np.empty((most, 3), np.int64)


@inline
def code_of(key: tuple[int, int, int], slots: Slots, keys: Ints, distinct: int) -> int:
    """A key that is new gets the code `distinct`, which the caller then counts."""
    slot = scramble(key[0] * 1_000_003 + key[1]) & (len(slots) - 1)
    while slots[np.uint64(slot)]:
        code = np.uint64(slots[np.uint64(slot)] - 1)
        if keys[code, 0] == key[0] and keys[code, 1] == key[1] and keys[code, 2] == key[2]:
            return int(slots[np.uint64(slot)] - 1)
        slot = (slot + 1) & (len(slots) - 1)
    keys[distinct, 0], keys[distinct, 1], keys[distinct, 2] = key
    slots[slot] = distinct + 1
    return distinct


@kernel
def _number(words: Ints, slots: Slots, keys: Ints, sizes: Ints, distinct: int, codes: Slots) -> int:
    """Give each event its series' code. Returns how many series there are by now.

    Rows are events as 8-byte words, which start with the time, frame, underlying and expiry.
    """
    code, last = 0, (NEVER, NEVER, 0)
    for i in range(len(words)):
        key = words[i, 2], words[i, 3], 0
        if key[0] != last[0] or key[1] != last[1]:
            code, last = code_of(key, slots, keys, distinct), key
            if code == distinct:
                sizes[code], distinct = 0, distinct + 1
        codes[i] = code
        sizes[np.uint64(code)] += 1
    return distinct


@kernel
def _scatter(words: Ints, codes: Slots, filled: Ints, grouped: Ints) -> bool:
    """Copy each run of rows to the end of its group. False if any then follows a later one."""
    ordered, start, width = True, 0, words.shape[1]
    source, target = words.ravel(), grouped.ravel()
    while start < len(codes):
        code, stop = np.uint64(codes[start]), start
        ts, frame = filled[code, 1], filled[code, 2]
        while stop < len(codes) and codes[stop] == codes[start]:
            own_ts, own_frame = words[np.uint64(stop), 0], words[np.uint64(stop), 1]
            ordered &= (own_frame > frame) | ((own_frame == frame) & (own_ts >= ts))
            ts, frame, stop = own_ts, own_frame, stop + 1
        read, written = np.uint64(start * width), np.uint64(filled[code, 0] * width)
        for word in range(np.uint64((stop - start) * width)):
            target[written + word] = source[read + word]
        filled[code, 0] += stop - start
        filled[code, 1], filled[code, 2], start = ts, frame, stop
    return ordered


def as_words(records: Records) -> Ints:
    return records.view(np.int64).reshape(len(records), -1)


def _split(parts: Sequence[Records]) -> Iterator[tuple[tuple[int, int], Records]]:
    bounds = [0, *accumulate(map(len, parts))]
    spans = list(starmap(slice, pairwise(bounds)))
    slots, keys = empty_index(bounds[-1])
    codes, sizes, distinct = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64), 0
    for part, span in zip(parts, spans, strict=True):
        distinct = _number(as_words(part), slots, keys, sizes, distinct, codes[span])
    starts = [0, *sizes[:distinct].cumsum().tolist()]
    grouped, filled = np.empty(len(codes), parts[0].dtype), np.full((distinct, 3), NEVER)
    filled[:, 0] = starts[:-1]
    for part, span in zip(parts, spans, strict=True):
        if not _scatter(as_words(part), codes[span], filled, as_words(grouped)):
            yield from _split([in_time_order(concat(parts))])
            return
    series = keys[:distinct, :2].tolist()
    for (underlying, expiry), (start, stop) in zip(series, pairwise(starts), strict=True):
        yield (underlying, expiry), grouped[start:stop]


def split_by_series(batches: Sequence[Events]) -> dict[int, dict[int, Events]]:
    """Events by underlying, then by expiry, each as `in_time_order` would have them."""
    groups: dict[tuple[int, int], list[Records]] = {}
    for column, of_one_kind in enumerate(zip(*batches, strict=True)):
        parts = [records for records in of_one_kind if len(records)]
        for key, group in _split(parts) if parts else ():
            groups.setdefault(key, list(NO_EVENTS))[column] = group
    by_underlying: dict[int, dict[int, Events]] = {}
    for underlying, expiry in sorted(groups):
        by_underlying.setdefault(underlying, {})[expiry] = Events(*groups[underlying, expiry])
    return by_underlying


def in_time_order(records: Records) -> Records:
    """By frame, then time. Stable, so events of one contract with equal times keep their order."""
    for name in ("ts", "frame"):
        times = records[name]
        if (times[1:] < times[:-1]).any():
            records = records.take(np.argsort(times, kind="stable"))
    return records
