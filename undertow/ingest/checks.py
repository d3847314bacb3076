"""The rules that every record must meet, applied to whole columns at once."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view

from undertow.ingest.decode.decoded import filled, whole
from undertow.ingest.optional_fields import (
    FLAGS,
    TEXT_OPTIONALS,
    drop_bad_fields,
    in_range,
    log_dropped,
    out_of_range,
)
from undertow.ingest.symbols import look_up
from undertow.schemas.batches import NO_EXPIRY, Floats, Ints, Mask
from undertow.schemas.events import (
    EARLIEST_YEAR,
    EVENT_TYPES,
    MAX_ID_BYTES,
    MAX_NUMBER,
    NUMBER_FIELDS,
    RECORD_SCHEMA,
    SIDES,
    EventType,
)
from undertow.schemas.labels import FLOW_MARKS, TradeFlag
from undertow.schemas.settings import Settings
from undertow.schemas.units import NEVER, SECOND, nanoseconds

_EARLIEST = int(np.datetime64(f"{EARLIEST_YEAR}-01-01", "ns").astype(np.int64))
_WITNESSES = 9  # records after a leap in time that say whether it is real
_MISSING, _UNKNOWN = -1, -2


class Checked:
    """A table of records as arrays, with the first fault found in each.

    `clock` is the time of the input's last good record before these, and `now` is the wall time.
    """

    def __init__(
        self, table: pa.Table, implied: EventType | None, settings: Settings, clock: int, now: int
    ) -> None:
        self._table, self._count, self._names = table, table.num_rows, set(table.schema.names)
        self.dropped: Counter[str] = Counter()  # bad optional values, by field
        self._suspect: set[str] = set()  # number fields with a value out of range
        self.numbers = {name: self._numbers(name) for name in NUMBER_FIELDS}
        if self._suspect or any(map(self._is_filled, TEXT_OPTIONALS)):
            self._table = drop_bad_fields(table, implied, self.dropped)
            self.numbers |= {name: self._numbers(name) for name in sorted(self._suspect)}
        self.faults = np.full(self._count, -1, np.int32)  # an index into `reasons`
        self.reasons: list[str] = []

        self.type = self._check_type(implied)
        self.ts: Ints = filled(self.column("ts").cast(pa.int64()), NEVER).to_numpy()
        self.contracts = look_up(self.column("symbol"), settings.instrument_table, self.ts)
        self._refuse(~self._has("symbol"), "missing symbol")
        for index, reason in enumerate(self.contracts.reasons):
            self._refuse(self.contracts.problem == index, reason)
        self.ts_usable = self._check_time(now + nanoseconds(settings.max_future))
        self.given = {*filter(self._is_filled, NUMBER_FIELDS)}
        for name in ("bid", "ask", "open_interest"):
            self._check_range(name)
        if (self.type == EVENT_TYPES.index("trade")).any():
            self._check_trades()
        if (reports := self.type == EVENT_TYPES.index("position")).any():
            self._check_reports(reports)
        if (figures := self.type == EVENT_TYPES.index("open_interest")).any():
            self._refuse(figures & ~self._has("open_interest"), "missing open_interest")
            unlisted = self.contracts.expiry == NO_EXPIRY
            self._refuse(figures & unlisted, "open interest needs an option symbol")
        self._check_leaps(clock, nanoseconds(settings.max_jump))
        if self.dropped:
            log_dropped(self.dropped)

    def column(self, name: str) -> pa.Array:
        if name in self._names:
            return whole(self._table[name])
        return pa.nulls(self._count, RECORD_SCHEMA.field(name).type)

    def _is_filled(self, name: str) -> bool:
        return bool(name in self._names and self._table[name].null_count < self._count)

    def _has(self, name: str) -> Mask:
        if name not in self._names:
            return np.zeros(self._count, np.bool_)
        if self._table[name].null_count == 0:
            return np.ones(self._count, np.bool_)
        present: Mask = self._table[name].is_valid().to_numpy()
        return present

    def _refuse(self, which: Mask, reason: str) -> None:
        if which.any():
            self.faults[which & (self.faults < 0)] = len(self.reasons)
            self.reasons.append(reason)

    def _check_type(self, implied: EventType | None) -> Ints:
        if implied and "type" not in self._names:
            return np.full(self._count, EVENT_TYPES.index(implied), np.int8)
        types = _codes(self.column("type"), EVENT_TYPES)
        if implied:
            types[types == _MISSING] = EVENT_TYPES.index(implied)
        self._refuse(types < 0, f"missing or unknown type: use one of {', '.join(EVENT_TYPES)}")
        return types

    def _check_time(self, latest: int) -> Mask:
        ts = self.ts
        usable = (ts >= _EARLIEST) & (ts <= latest)
        if not usable.all():
            self._refuse(~self._has("ts"), "missing ts")
            self._refuse(
                ts == NEVER, "unreadable timestamp: use RFC 3339 with an offset, or an epoch"
            )
            self._refuse(ts < _EARLIEST, f"absurd timestamp: before {EARLIEST_YEAR}")
            self._refuse(~usable, "absurd timestamp: in the future by more than max_future")
        return usable

    def _numbers(self, name: str) -> Floats:
        """Missing values are 0."""
        if not self._is_filled(name):
            return np.broadcast_to(0.0, self._count)
        values: Floats = filled(self.column(name), 0.0).to_numpy()
        if not in_range(values):
            self._suspect.add(name)
        return values

    def _check_range(self, name: str, excused: Mask | None = None) -> None:
        """`excused` are the records that can do without the field."""
        if name not in self._suspect:
            return
        values = self.numbers[name]
        if excused is not None:
            spared = excused & out_of_range(values)
            self.dropped[name] += int(spared.sum())
            values = self.numbers[name] = np.where(spared, 0.0, values)
        self._refuse(~np.isfinite(values), f"{name} is not finite")
        self._refuse(values < 0, f"{name} is negative")
        self._refuse(values > MAX_NUMBER, f"{name} is above the limit of {MAX_NUMBER:g}")

    def _check_flags(self, which: Mask) -> None:
        lists = self.column("flags")
        owners, flags = pc.list_parent_indices(lists).to_numpy(), _codes(lists.flatten(), FLAGS)
        unknown = np.bincount(owners[flags < 0], minlength=self._count) > 0
        self._refuse(which & unknown, f"unknown flag: use any of {', '.join(FLAGS)}")
        self.flags = np.zeros(self._count, np.int64)
        np.bitwise_or.at(self.flags, owners[flags >= 0], 1 << flags[flags >= 0])

    def _check_reports(self, reports: Mask) -> None:
        self._check_flags(reports)
        self.reported: Floats = self.column("reported").fill_null(0.0).to_numpy()
        self._refuse(reports & ~self._has("reported"), "missing position")
        self._refuse(
            reports & out_of_range(np.abs(self.reported)),
            f"position is not a number from -{MAX_NUMBER:g} to {MAX_NUMBER:g}",
        )
        self._refuse(
            reports & (self.contracts.expiry == NO_EXPIRY), "a position needs an option symbol"
        )

    def _check_trades(self) -> None:
        trades = self.type == EVENT_TYPES.index("trade")
        sides = _codes(self.column("side"), SIDES)
        self.side = (sides == 0).astype(np.int8) - (sides == 1)

        self._check_flags(trades)
        self.ids = self.column("id").fill_null("")
        nameless = pc.binary_length(self.ids).to_numpy() == 0

        cancels, options = (
            self.flags & TradeFlag.CANCEL.value > 0,
            self.contracts.expiry != NO_EXPIRY,
        )
        marks = ~options & (self.flags & FLOW_MARKS.value > 0)
        prints = trades & ~cancels & ~marks
        self._check_range("price", excused=cancels)
        self._check_range("size", excused=cancels | ~options)
        self._refuse(
            trades & cancels & options & nameless,
            f"a cancel needs the trade's id, of up to {MAX_ID_BYTES} bytes",
        )
        self._refuse(prints & ~self._has("price"), "missing price")
        self._refuse(prints & options & ~self._has("size"), "missing size")
        self._refuse(
            prints & ~options & (self.numbers["price"] == 0), "the underlying's price is 0"
        )

    def _check_leaps(self, clock: int, most: int) -> None:
        """Refuse a time far ahead of the records both before and after it."""
        if (self.ts[1:] >= self.ts[:-1]).all():
            return
        good = np.flatnonzero(self.faults < 0)
        times = self.ts[good]
        if len(times) < 2 or not (times[:-1] - times[1:] > most).any():
            return
        # At the end of the batch, its last record stands in for those that would follow.
        following = sliding_window_view(np.pad(times[1:], (0, _WITNESSES), "edge"), _WITNESSES)
        ahead = times - np.sort(following, axis=1)[:, _WITNESSES // 2] > most
        before = np.concatenate([[clock], times])[_last_index(~ahead) + 1]
        leaps = np.zeros(self._count, np.bool_)
        leaps[good] = ahead & (times - most > before)
        self._refuse(leaps, "absurd timestamp: ahead of its neighbours by more than max_jump")
        self.ts_usable &= ~leaps

    def own_times(self, rows: Ints) -> Ints:
        """When each happened, which is before its `ts` if it has an `age`."""
        ts = self.ts[rows]
        age = np.minimum(np.rint(self.numbers["age"][rows] * SECOND), ts - _EARLIEST)
        times: Ints = ts - age.astype(np.int64)
        return times

    def last_good_times(self, clock: int) -> Ints:
        """`clock`, then for each record the time of the last good one up to it."""
        return np.append(clock, self.ts).take(np.append(0, _last_index(self.faults < 0) + 1))


def _last_index(which: Mask) -> Ints:
    """For each position, the last one at or before it where `which` holds, or -1."""
    return np.maximum.accumulate(np.where(which, np.arange(len(which)), -1))


def _codes(column: pa.Array, vocabulary: tuple[str, ...]) -> Ints:
    if column.null_count == len(column):
        return np.full(len(column), _MISSING)
    found = pc.index_in(column, pa.array(vocabulary))
    if found.null_count > column.null_count:
        found = pc.index_in(pc.ascii_lower(column), pa.array(vocabulary))
    codes: Ints = pc.if_else(column.is_null(), _MISSING, found.fill_null(_UNKNOWN)).to_numpy()
    return codes.astype(np.int64)
