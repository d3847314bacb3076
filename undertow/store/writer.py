"""Writes results to a store, from a thread of its own so that the flow need not wait."""

import threading
import time
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Protocol

import pyarrow as pa

from undertow.analytics.tables.tabulation import Result, by_table
from undertow.schemas.results import REJECTS, STORED, TRADES, UNDERLYINGS
from undertow.schemas.tables import Table

Offsets = Mapping[tuple[str, str, int], int]  # the next to read, by cluster, topic and partition

BY_FRAME = [table for table in STORED if table not in (UNDERLYINGS, TRADES, REJECTS)]
_COMMIT_BYTES = 32 * 1024 * 1024  # commit at once past this, and hold the flow back at twice it


class Writable(Protocol):
    """DuckDB's store or PostgreSQL's."""

    name: str
    tables: Sequence[Table]  # rows of any other are passed over
    is_shared: bool  # whether other processes may write it too

    def commit(
        self, batches: Mapping[str, pa.Table], *, whole_frames: bool, offsets: Offsets | None = None
    ) -> None:
        """All of the rows and offsets, or none.

        With `whole_frames`, each row of `underlyings` comes with all else that its frame has, so
        what an earlier run wrote for that frame in `BY_FRAME` can go, even rows with other keys.
        """

    def thin(self) -> None:
        """Once every table has the rows of the frames that were committed."""

    def offsets(self) -> Offsets: ...

    def closes(self) -> dict[str, dict[date, float]]: ...


class StoreWriter:
    """Gathers results for `interval` seconds, then commits them together.

    Much of a commit's cost is fixed, so on a busy machine it gathers for up to a second.
    """

    def __init__(self, store: Writable, interval: float) -> None:
        self._store, self._interval = store, interval
        self._changed = threading.Condition()
        self._pending: list[Result] = []
        self._pending_bytes = 0
        self._committing: list[Result] = []
        self._accepted = self._committed = self._awaited = 0
        self._failure: Exception | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._commit_forever, name="store", daemon=True)
        self._thread.start()

    def write(self, *results: Result) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._failure or self._pending_bytes < 2 * _COMMIT_BYTES)
            self._raise_failure()
            self._pending += results
            self._pending_bytes += sum(result.rows.get_total_buffer_size() for result in results)
            self._accepted += 1
            self._changed.notify_all()

    def flush(self) -> None:
        with self._changed:
            self._awaited = self._accepted
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._failure or self._committed >= self._awaited)
            self._raise_failure()

    def uncommitted(self) -> list[Result]:
        with self._changed:
            self._raise_failure()
            return [*self._committing, *self._pending]

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _is_urgent(self) -> bool:
        return (
            self._closing or self._awaited > self._committed or self._pending_bytes > _COMMIT_BYTES
        )

    def _commit_forever(self) -> None:
        busy = 0.0  # seconds that the last commit took
        while not self._failure and (self._pending or not self._closing):
            with self._changed:
                self._changed.wait_for(lambda: self._accepted > self._committed or self._closing)
                self._changed.wait_for(self._is_urgent, max(self._interval, min(4 * busy, 1.0)))
                self._committing, accepted = self._pending, self._accepted
                self._pending, self._pending_bytes = [], 0
                self._changed.notify_all()
            started = time.monotonic()
            try:
                self._store.commit(by_table(self._committing), whole_frames=True)
                self._store.thin()
            except Exception as error:  # raised again in the flow's thread
                self._failure = error
            busy = time.monotonic() - started
            with self._changed:
                self._committed, self._committing = accepted, []
                self._changed.notify_all()
