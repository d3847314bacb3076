"""Reads a share of the result topics back into tables."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import pyarrow as pa

from undertow.connectors.kafka.cluster import Partition, result_topic
from undertow.connectors.kafka.inputs import lane_name
from undertow.connectors.kafka.result_records import decode_results, without_repeats
from undertow.connectors.kafka.subscription import Subscription
from undertow.ingest.decode.decoded import Unreadable
from undertow.ingest.intake import excerpt
from undertow.schemas.batches import Ints, Reject, describe_origin
from undertow.schemas.results import REJECTS, TABLES
from undertow.schemas.settings import Settings
from undertow.schemas.share import Share
from undertow.schemas.tables import Table

_MOST_BYTES = 32 * 1024 * 1024
_IDLE_PAUSE = 0.02  # seconds


class ResultReader:
    def __init__(self, settings: Settings, share: Share, tables: Iterable[Table]) -> None:
        self.tables = {result_topic(settings, table.name): table for table in tables}
        self.subscription = Subscription(settings, self.tables, f"{settings.prefix}.store", share)

    def read(self, partitions: Collection[Partition], until: float) -> dict[str, pa.Table]:
        """By table, what comes before that `time.monotonic`, or as much as is wise to hold."""
        parts: defaultdict[str, list[pa.Table]] = defaultdict(list)
        size = 0
        while time.monotonic() < until and size < _MOST_BYTES:
            size_before = size
            for partition in partitions:
                if size < _MOST_BYTES and (batch := self.subscription.readers[partition].read()):
                    values = pa.array(batch[0], pa.binary())
                    size += values.nbytes
                    for name, rows in self._decoded(partition, values, batch[1]):
                        parts[name].append(rows)
            if size == size_before:
                time.sleep(_IDLE_PAUSE)
        return {
            name: without_repeats(TABLES[name], pa.concat_tables(own).combine_chunks())
            for name, own in parts.items()
        }

    def _decoded(
        self, partition: Partition, values: pa.Array, offsets: Ints
    ) -> Iterator[tuple[str, pa.Table]]:
        table = self.tables[partition[0]]
        for part in decode_results(table, values, offsets):
            if isinstance(part, Unreadable):
                origin = describe_origin(lane_name(partition), part.position)
                reject = Reject(part.reason, origin, excerpt(part.record))
                yield REJECTS.name, pa.Table.from_pylist([reject._asdict()], REJECTS.schema)
            else:
                yield table.name, part
