"""The input topics, as one lane for each partition."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from undertow.connectors.kafka.cluster import Partition, topics_in_use
from undertow.connectors.kafka.log_ends import LogEnd
from undertow.connectors.kafka.progress import ProgressReader
from undertow.connectors.kafka.subscription import Subscription
from undertow.ingest.decode.decoded import Decoded
from undertow.ingest.decode.values import decode_messages
from undertow.ingest.lanes import Inputs, Lane
from undertow.schemas.events import EventType
from undertow.schemas.settings import Settings
from undertow.schemas.share import WHOLE, Share

_MOST_ENDS_KEPT = 1000


def lane_name(partition: Partition) -> str:
    return f"{partition[0]} partition {partition[1]} offset"


class _PartitionLane(Lane):
    def __init__(self, inputs: "KafkaInputs", partition: Partition, kind: EventType) -> None:
        super().__init__(lane_name(partition))
        self.implied_type, self.group = kind, partition[1]
        self._inputs, self._partition = inputs, partition
        self._reader = inputs.subscription.readers[partition]
        self._unreached: deque[LogEnd] = deque()
        self.progress.seen_at = time.time_ns()

    def read(self) -> Decoded | None:
        unreached, progress = self._unreached, self.progress
        end = self._inputs.subscription.end_of(self._partition)
        grown = end and (not unreached or end.offset > unreached[-1].offset)
        if end and grown and len(unreached) < _MOST_ENDS_KEPT:
            unreached.append(end)
        batch, offset = self._reader.read(), self._reader.offset
        if batch:
            # A backlog was there long before it is read, so quiet partitions do not slow it.
            known = (end.answered_at for end in unreached if end.offset > batch[1][-1])
            progress.seen_at = next(known, time.time_ns())
        while (
            self._reader.started
            and offset is not None
            and unreached
            and unreached[0].offset <= offset
        ):
            progress.drained_at = unreached.popleft().asked_at
            progress.ended = self._inputs.until_end
        if (marks := self._inputs.marks) and self._reader.started and offset is not None:
            progress.promised = max(progress.promised, marks.reached(self._partition, offset))
        return decode_messages(*batch) if batch else None

    def position(self) -> int | None:
        return self._reader.offset


class KafkaInputs(Inputs):
    """With `until_end`, each lane ends once it has read what its partition held at the start."""

    def __init__(
        self, settings: Settings, *, until_end: bool = False, share: Share = WHOLE
    ) -> None:
        self._kinds = {topic: kind for kind, topic in topics_in_use(settings).items()}
        self.until_end, self._settings = until_end, settings
        self.marks: ProgressReader | None = None
        self.subscription = Subscription(settings, self._kinds, settings.prefix, share)
        self.names = [lane_name(partition) for partition in self.subscription.everyones]

    def open(self, positions: dict[str, Any]) -> Sequence[Lane]:
        self.subscription.open(lambda partition: positions.get(lane_name(partition)))
        if (partitions := self.subscription.partitions) and not self.until_end:
            self.marks = ProgressReader(self._settings, self.subscription.cluster, partitions)
        return [
            _PartitionLane(self, partition, self._kinds[partition[0]]) for partition in partitions
        ]

    def commit(self, positions: dict[str, Any]) -> None:
        self.subscription.commit(lambda partition: positions.get(lane_name(partition)))

    def close(self) -> None:
        if self.marks:
            self.marks.close()
        self.subscription.close()
