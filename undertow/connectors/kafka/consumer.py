"""Reads one partition, from an offset that the caller keeps."""

import logging
from collections.abc import Sequence
from typing import cast

import numpy as np
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from undertow.connectors.kafka.cluster import make_client
from undertow.schemas.batches import Ints
from undertow.schemas.errors import UndertowError
from undertow.schemas.settings import Settings

log = logging.getLogger(__name__)

_BATCH_BYTES = 4 * 1024 * 1024
_BATCH_RECORDS = 20_000
_DEFAULTS = {
    "queued.max.messages.kbytes": 16 * 1024,
    # The default waits a whole second each time the local queue fills.
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,  # a fetch in flight delays a consumer's other requests this long
    "max.partition.fetch.bytes": 4 * 1024 * 1024,
}
_REFUSED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._BAD_COMPRESSION)


class PartitionReader:
    """Has a consumer to itself: pausing one partition of a shared one discards its prefetch."""

    def __init__(
        self, settings: Settings, topic: str, index: int, offset: int | None, group: str
    ) -> None:
        self.topic, self.index, self.offset = topic, index, offset  # the next to read
        self._skip_lost = settings.on_lost_offset == "skip"
        self._records_per_read, self._committed = 1, -1
        self.started = False  # whether the broker has accepted the offset
        self._consumer = make_client(
            Consumer,
            settings,
            _DEFAULTS,
            {
                "group.id": group,
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "auto.offset.reset": "error",
                "isolation.level": "read_committed",
            },
        )
        # librdkafka waits half a second before it asks where a log begins, so 0 is tried first.
        self._assign(offset or 0)

    def read(self) -> tuple[list[bytes], Ints] | None:
        """The values that are ready, and their offsets."""
        messages = self._consumer.consume(self._records_per_read, 0)
        if not messages:
            return None
        if any(map(Message.error, messages)):
            messages = self._handle_notices(messages)
        if not messages:
            return None
        self.started = True
        first, last = int(messages[0].offset() or 0), int(messages[-1].offset() or 0)
        if last - first + 1 == len(messages):
            offsets = np.arange(first, last + 1)
        else:
            offsets = np.array(list(map(Message.offset, messages)))
        self.offset = max(last + 1, self.offset or 0)
        values = cast(list[bytes], [*map(Message.value, messages)])
        if not all(values):
            values = [value or b"" for value in values]
        # Records range from a hundred bytes to megabytes; aim the next read at a steady size.
        fitting = _BATCH_BYTES * len(values) // max(sum(map(len, values)), 1)
        self._records_per_read = max(min(fitting, _BATCH_RECORDS, 8 * self._records_per_read), 1)
        return values, offsets

    def commit(self, offset: int) -> None:
        """Only for lag tools to read: the offsets that count are kept with the state."""
        if offset == self._committed:
            return
        self._committed = offset
        position = [TopicPartition(self.topic, self.index, offset)]
        try:
            self._consumer.commit(offsets=position, asynchronous=True)  # `close` waits for it
        except KafkaException as error:
            log.warning("cannot commit the offset of %s: %s", self.topic, error.args[0].str())

    def close(self) -> None:
        self._consumer.close()

    def _assign(self, offset: int) -> None:
        self._consumer.assign([TopicPartition(self.topic, self.index, offset)])

    def _handle_notices(self, messages: Sequence[Message]) -> list[Message]:
        records = []
        for message in messages:
            error = message.error()
            if error is None:
                records.append(message)
                self.offset = int(message.offset() or 0) + 1
            elif error.code() == KafkaError._PARTITION_EOF:
                # Steps over transaction markers, which take up offsets but are never delivered.
                self.offset, self.started = message.offset(), True
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._handle_lost_offset()
            elif error.fatal() or error.code() in _REFUSED:
                raise UndertowError(f"cannot read {self.topic}: {error.str()}")
            else:
                log.warning("reading %s: %s", self.topic, error.str())
        return records

    def _handle_lost_offset(self) -> None:
        partition = TopicPartition(self.topic, self.index)
        earliest, end = self._consumer.get_watermark_offsets(partition, timeout=30)
        if self.offset is None or earliest <= self.offset <= end:
            self._assign(OFFSET_BEGINNING if self.offset is None else self.offset)
            return
        where = f"{self.topic} partition {self.index}"
        if self.offset < earliest:
            gap = f"offsets {self.offset} to {earliest - 1} of {where} were deleted unread"
        else:
            gap = f"{where} ends at offset {end}, before the saved offset {self.offset}"
        if not self._skip_lost:
            raise UndertowError(f"{gap}; set on_lost_offset = 'skip' to go on from its earliest")
        log.warning("%s; going on from offset %d", gap, earliest)
        self.offset = earliest
        self._assign(earliest)
