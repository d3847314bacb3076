"""The flow's sinks, each with one partition in each process.

Delivery: results go out at least once. A snapshot waits until each process has had all of its own
confirmed, but for the rows that it holds itself: see `owed_rows`.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, Protocol

from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from undertow.analytics.tables.tabulation import Result
from undertow.runtime.control import Control
from undertow.runtime.exchange import Exchange
from undertow.runtime.owed_rows import Deferring, saved_rows
from undertow.schemas.formats import Saved
from undertow.schemas.results import UNDERLYINGS
from undertow.schemas.share import Share


class Destination(Protocol):
    def write(self, *results: Result) -> None:
        """Takes whole frames. May block, which holds the flow back."""

    def flush(self) -> None:
        """Return once all that was written is safe."""


class Batch(NamedTuple):
    sender: int
    results: list[Result]

    def only(self, tables: Collection[str] | None) -> "Batch":
        if tables is None:
            return self
        return Batch(self.sender, [result for result in self.results if result.table in tables])


class _Partition(StatefulSinkPartition[Any, Any]):
    def __init__(
        self, write: Callable[[list[Any]], None], snapshot: Callable[[], Any], control: Control
    ) -> None:
        self._write, self._snapshot, self._control = write, snapshot, control

    def write_batch(self, values: list[Any]) -> None:
        with self._control.guard():
            self._write(values)

    def snapshot(self) -> Any:
        with self._control.guard():
            return self._snapshot()


class _ByProcess(FixedPartitionedSink[Any, Any]):
    """An item's key is the number of the process that takes it."""

    def __init__(self, share: Share, partition: _Partition) -> None:
        self._share, self._partition = share, partition

    def list_parts(self) -> list[str]:
        return [f"{self._share.number:06d}"]  # Bytewax numbers them in the order of their text

    def part_fn(self, item_key: str) -> int:
        return int(item_key)

    def build_part(self, step_id: str, for_part: str, resume_state: Any) -> _Partition:
        return self._partition


def parcel_sink(exchange: Exchange, control: Control) -> _ByProcess:
    def receive(parcels: list[Any]) -> None:
        for parcel in parcels:
            exchange.receive(parcel)

    return _ByProcess(exchange.share, _Partition(receive, exchange.snapshot, control))


def result_sink(
    destinations: Sequence[Destination],
    share: Share,
    control: Control,
    on_written: Callable[[int, int], None] | None = None,
    may_owe: Callable[[], bool] = lambda: False,
) -> _ByProcess:
    """`on_written` is given the sender of each batch, and its number of frames."""

    def write(batches: list[Batch]) -> None:
        for destination in destinations:
            destination.write(*(result for batch in batches for result in batch.results))
        if on_written:
            for sender, results in batches:
                on_written(sender, sum(len(rows) for t, rows in results if t == UNDERLYINGS.name))

    def snapshot() -> Saved | None:
        stores = [each for each in destinations if isinstance(each, Deferring)]
        owed = saved_rows(stores) if stores and may_owe() else None
        for destination in destinations:
            if not (owed and isinstance(destination, Deferring)):
                destination.flush()
        return owed

    return _ByProcess(share, _Partition(write, snapshot, control))
