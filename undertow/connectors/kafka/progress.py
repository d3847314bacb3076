"""A live producer's marks of its progress, which spare a frame the wait for quiet partitions.

A mark says that no event at or before some time will follow given offsets of the input topics.
Marks have a topic of their own, so that no other reader of the input meets one. They only hasten
frames: if any is lost, or their topic is out of reach, frames close by `lateness`.
"""

import logging
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable

import numpy as np
from confluent_kafka import OFFSET_END, KafkaException
from pydantic import AwareDatetime, BaseModel, NonNegativeInt, ValidationError

from undertow.connectors.kafka.cluster import Cluster, Partition
from undertow.connectors.kafka.consumer import PartitionReader
from undertow.connectors.kafka.producer import ReliableProducer
from undertow.ingest.watermark import USUAL_SKEW, Progress
from undertow.schemas.batches import Ints
from undertow.schemas.errors import UndertowError
from undertow.schemas.settings import Settings
from undertow.schemas.units import NEVER, SECOND, nanoseconds, to_datetime, to_instant

log = logging.getLogger(__name__)

_GRAIN = SECOND // 10  # between marks, so that they suit a flow whose frames are shorter than ours
_WATCH_FIRST = 5.0  # seconds, in which another producer or events out of order can show
_REMEMBER_FOR = 600.0  # seconds
_LISTEN_EVERY = 0.002
_MOST_KEPT = 100  # marks that a partition has yet to reach


class ProgressMark(BaseModel):
    through: AwareDatetime
    ends: dict[str, list[NonNegativeInt]]  # by topic, each partition's next offset


def _reachable_topic(settings: Settings, cluster: Cluster) -> str | None:
    if not settings.progress_marks:
        return None
    topic = f"{settings.prefix}.progress"
    try:
        cluster.ensure_topics([topic], partitions=1)
    except UndertowError as error:
        _go_without(error)
        return None
    return topic


def _go_without(error: UndertowError) -> None:
    log.warning("%s; going on without progress marks, so frames wait for `lateness`", error)


class ProgressWriter:
    """It can only speak for the input topics while nothing else is written to them."""

    def __init__(self, settings: Settings, cluster: Cluster, counts: dict[str, int]) -> None:
        """`counts` has each input topic's number of partitions."""
        self._cluster, self._counts = cluster, dict(counts)
        self._topic = _reachable_topic(settings, cluster)
        # Its own, so that a refused mark fails no event.
        self._producer = ReliableProducer(settings, linger_ms=0)
        self._producer.connect(filter(None, [self._topic]))
        self._frame = nanoseconds(settings.frame)
        self._grain = math.gcd(self._frame, _GRAIN)
        self._progress, self._newest, self._through = Progress(), NEVER, NEVER
        self._disorder, self._forget_at = 0, 0.0
        self._from_others: int | None = None  # records on the topics that are not ours
        self._silent_until = time.monotonic() + _WATCH_FIRST

    def follow(self, times: Ints, sent: Counter[str]) -> None:
        """Once events with these times are confirmed. `sent` counts all records, by topic."""
        if self._topic is None or len(times) == 0:
            return
        through = self._settled_after(times)
        through -= through % self._grain
        if through <= max(self._through, 0) or (ends := self._ends()) is None:
            return
        self._through = through
        from_others = sum(sum(offsets) - sent[topic] for topic, offsets in ends.items())
        if self._from_others not in (None, from_others):
            self._silent_until = time.monotonic() + _REMEMBER_FOR
        self._from_others = from_others
        if time.monotonic() >= self._silent_until:
            mark = ProgressMark(through=to_datetime(through), ends=ends)
            try:
                self._producer.send(self._topic, [None], [mark.model_dump_json().encode()], 0)
            except UndertowError as error:
                _go_without(error)
                self._topic = None

    def _settled_after(self, times: Ints) -> int:
        """The newest time that a flow would believe, less twice what events have lately lagged."""
        disorder = 0 if self._newest == NEVER else max(self._newest - int(times.min()), 0)
        if disorder >= self._disorder or time.monotonic() > self._forget_at:
            self._disorder, self._forget_at = disorder, time.monotonic() + _REMEMBER_FOR
        *others, last = np.sort(times)[-2:].tolist()
        self._progress.seen_at = time.time_ns()
        self._progress.advance(last, others, self._frame)
        self._newest = max(self._newest, self._progress.clock)
        return self._newest - 1 - 2 * self._disorder

    def _ends(self) -> dict[str, list[int]] | None:
        partitions = [(topic, n) for topic, count in self._counts.items() for n in range(count)]
        answers, ends = self._cluster.ask_ends(partitions), defaultdict(list)
        try:
            for partition in partitions:
                ends[partition[0]].append(max(answers[partition].result().offset, 0))
        except KafkaException:
            self._through += 10 * SECOND  # asking in vain is slow, and holds up the events
            self._cluster.refresh_leaders()
            return None
        return ends


class ProgressReader:
    """Hears the marks that are made from now on."""

    def __init__(
        self, settings: Settings, cluster: Cluster, partitions: Iterable[Partition]
    ) -> None:
        self._unreached = {each: deque[tuple[int, int]](maxlen=_MOST_KEPT) for each in partitions}
        self._reader, self._listen_at = None, 0.0
        if topic := _reachable_topic(settings, cluster):
            lenient = settings.model_copy(update={"on_lost_offset": "skip"})
            self._reader = PartitionReader(lenient, topic, 0, OFFSET_END, settings.prefix)

    def reached(self, partition: Partition, offset: int) -> int:
        """The time of the last mark that `offset` has newly reached, or `NEVER`."""
        if time.monotonic() >= self._listen_at:
            self._listen()
        unreached, through = self._unreached[partition], NEVER
        while unreached and unreached[0][0] <= offset:
            through = unreached.popleft()[1]
        return through

    def close(self) -> None:
        reader, self._reader = self._reader, None
        if reader:
            reader.close()

    def _listen(self) -> None:
        self._listen_at = time.monotonic() + _LISTEN_EVERY
        try:
            batch = self._reader and self._reader.read()
            for value in batch[0] if batch else ():
                self._note(ProgressMark.model_validate_json(value))
        except ValidationError:
            _go_without(UndertowError("the topic of progress marks holds something else"))
            self.close()
        except UndertowError as error:
            _go_without(error)
            self.close()

    def _note(self, mark: ProgressMark) -> None:
        if (through := to_instant(mark.through)) > time.time_ns() + USUAL_SKEW:
            return
        for (topic, index), unreached in self._unreached.items():
            if index < len(offsets := mark.ends.get(topic, ())):
                unreached.append((offsets[index], through))
