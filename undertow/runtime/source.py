"""The flow's source: reads lanes, and emits whole frames of this process's underlyings.

Delivery: each event goes out once, and a snapshot holds the lanes' positions together with the
events of the frames still open.

Parallelism: one partition for each process. Events for another process's underlyings go to it
through `runtime.exchange`.
"""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from undertow.analytics.book.symbols import unpack_name
from undertow.ingest.dealing import count_expired, deal, unpacked
from undertow.ingest.departures import Gone
from undertow.ingest.framing import Framed
from undertow.ingest.lanes import Inputs
from undertow.ingest.open_frames import OpenFrames
from undertow.ingest.reading import Reading
from undertow.runtime.control import Control
from undertow.runtime.epochs import AT_ONCE
from undertow.runtime.exchange import Addressed, Exchange, Status
from undertow.schemas.batches import EVENT_FIELDS, Events, Reject
from undertow.schemas.formats import Saved, stamped, upgraded
from undertow.schemas.settings import Settings
from undertow.schemas.share import home
from undertow.schemas.units import FOREVER, nanoseconds

Item = Framed | Gone | Reject | Addressed

_EPOCH_WITHOUT_RECOVERY = timedelta(seconds=30)
_IDLE_PAUSE = timedelta(milliseconds=5)


class _Partition(StatefulSourcePartition[Item, Saved]):
    def __init__(
        self,
        inputs: Inputs,
        exchange: Exchange,
        settings: Settings,
        control: Control,
        saved: Saved,
        epoch: float,
    ) -> None:
        self._inputs, self._exchange, self._control = inputs, exchange, control
        self._unsent = exchange.start(epoch)
        self._frame, self._share = nanoseconds(settings.frame), exchange.share
        self._reading, self._open = Reading(inputs, settings, saved), OpenFrames(self._frame, saved)
        for group, events in saved.get("arrived", ()):
            self._open.add(unpacked(events), group)
        self._owner = lru_cache(65_536)(lambda code: home(unpack_name(code), self._share.out_of))
        self._uses_reports = settings.positioning == "reported"
        self._marks, self._furthest = self._reading.marks([])
        self._idle = self._has_just_read = self._finished = False
        self.unconfirmed: dict[str, Any] | None = None  # the positions in the last snapshot

    def next_batch(self) -> list[Item]:
        # Bytewax calls again only once every sink has finished the epoch of the last snapshot.
        if self.unconfirmed is not None:
            self._inputs.commit(self.unconfirmed)
            self.unconfirmed = None
            self._unsent += self._exchange.reminder()
        self._idle = False
        if self._exchange.results.is_empty:
            self._control.lull.set()
        may_work = self._exchange.epochs.keep_step()
        unsent, self._unsent = self._unsent, []
        with self._control.guard():
            self._exchange.refuse_disagreement()
            if not (may_work and self._control.joined) or (unsent and self._finished):
                self._idle = may_work
                return [*unsent]
            return [*unsent, *self._step()]

    def next_awake(self) -> datetime:
        return datetime.now(UTC) + _IDLE_PAUSE if self._idle else AT_ONCE

    def snapshot(self) -> Saved:
        self._exchange.epochs.end()
        read = self._reading.snapshot()
        self.unconfirmed = read["positions"]
        return stamped(**read, **self._open.snapshot())

    def _step(self) -> list[Item]:
        """Reading and releasing take turns, so that the others hear of a read before the work."""
        exchange, others = self._exchange, self._exchange.statuses()
        self._inputs.until_end = exchange.orders.until_end
        arrived, exchange.arrived = exchange.arrived, []
        for group, events in arrived:
            self._take(events, group)
        if others is not None and any(status.stopping for status in others):
            self._control.stop_requested = True
        if self._finished or self._control.stop_requested or self._is_at_end(others):
            return self._finish(others)
        items: list[Item] = []
        had_just_read, self._has_just_read = self._has_just_read, False
        if not had_just_read:
            items += self._read(others or [])
        if not self._has_just_read and others is not None:
            items += self._release(others)
        self._idle = not (items or had_just_read or self._has_just_read)
        return [*self._parcels(), *items]

    def _read(self, others: list[Status]) -> list[Reject]:
        exchange, rejects = self._exchange, []
        earliest = self._open.earliest()
        for group, end in (pair for status in others for pair in status.earliest.items()):
            earliest[group] = min(end, earliest.get(group, FOREVER))
        for group, admitted in () if exchange.is_congested else self._reading.read(earliest):
            self._has_just_read = True
            rejects += admitted.rejects
            read = self._without_unused_reports(admitted.events)
            if self._share.out_of == 1:
                self._take(read, group)
                continue
            for process, events in deal(read, self._owner).items():
                if process == self._share.number:
                    self._take(events, group)
                else:
                    exchange.post(process, group, events)
        self._marks, self._furthest = self._reading.marks(exchange.front_runners())
        return rejects

    def _take(self, events: Events, group: int) -> None:
        counts = self._control.tally.counts
        counts["late"] += self._open.add(events, group)
        for name, records in zip(EVENT_FIELDS, events[:3], strict=False):
            if len(records):
                counts[name] += len(records)
                counts["expired"] += count_expired(records)
        if reports := int(np.count_nonzero(events.open_interest["of"])):
            counts.update(positions=reports, open_interest=-reports)

    def _without_unused_reports(self, events: Events) -> Events:
        """They are counted for the summary, but list no contract and make no frame."""
        figures = events.open_interest
        if self._uses_reports or not (reports := int(np.count_nonzero(figures["of"]))):
            return events
        self._control.tally.counts["positions"] += reports
        return events._replace(open_interest=figures.compress(figures["of"] == 0))

    def _release(self, others: list[Status]) -> list[Framed | Gone]:
        if self._exchange.results.is_full:
            return []
        marks = dict(self._marks)
        for status in others:
            marks.update(status.marks)
        released = self._open.release(marks, self._furthest)
        self._exchange.results.send(sum(len(r.frames) for r in released if isinstance(r, Framed)))
        if released:
            self._control.lull.clear()
        return released

    def _is_at_end(self, others: list[Status] | None) -> bool:
        all_read = self._reading.ended and others is not None and all(s.ended for s in others)
        return all_read and not self._open.earliest()

    def _finish(self, others: list[Status] | None) -> list[Item]:
        """The leader goes last, since the others need its receipts."""
        if self._finished and (
            self._share.number > 0 or (others is not None and all(s.finished for s in others))
        ):
            raise StopIteration
        self._idle, self._finished = self._finished, True
        return [*self._parcels()]

    def _parcels(self) -> list[Addressed]:
        if self._share.out_of == 1:
            return []
        stopping, ended = self._control.stop_requested, self._reading.ended
        status = Status(self._marks, self._open.earliest(), ended, stopping, self._finished)
        return self._exchange.parcels(status, self._reading.front_runners(), self._frame)


class FramedSource(FixedPartitionedSource[Item, Saved]):
    def __init__(
        self,
        inputs: Inputs,
        exchange: Exchange,
        settings: Settings,
        control: Control,
        *,
        recovers: bool,
    ) -> None:
        self.recovers = recovers
        self.epoch = settings.recovery.every if recovers else _EPOCH_WITHOUT_RECOVERY
        self.inputs, self.exchange = inputs, exchange
        self._settings, self.control = settings, control
        self._partition: _Partition | None = None

    @property
    def goes_on(self) -> bool:
        """Whether a snapshot that is taken now is saved, and is not the last."""
        return self.recovers and not (self.inputs.until_end or self.control.stop_requested)

    def list_parts(self) -> list[str]:
        return [str(self.exchange.share.number)]

    def build_part(self, step_id: str, for_part: str, resume_state: Saved | None) -> _Partition:
        with self.control.guard():
            saved = upgraded("read", resume_state) if resume_state else {}
            self._partition = _Partition(
                self.inputs,
                self.exchange,
                self._settings,
                self.control,
                saved,
                self.epoch.total_seconds(),
            )
        return self._partition

    def confirm(self) -> None:
        """Once the flow has ended and every result is safe."""
        if self._partition and self._partition.unconfirmed is not None:
            self.inputs.commit(self._partition.unconfirmed)
