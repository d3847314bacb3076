"""From a quote being published to its frame's result being consumed, at half of capacity."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import chain, cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from confluent_kafka import Consumer, TopicPartition

from bench.frames import real_chain
from bench.markets import busy_market
from bench.measure import in_own_process, print_table
from bench.pipeline import local_broker
from bench.throughput import quotes_per_second
from undertow.connectors.files import open_tape
from undertow.connectors.files.opening import Hints
from undertow.connectors.kafka.cluster import Cluster, result_topic, topics_in_use
from undertow.connectors.kafka.producer import ReliableProducer, arrow_records
from undertow.connectors.kafka.progress import ProgressWriter
from undertow.connectors.simulator.market import Market
from undertow.ingest.decode.decoded import with_plain_symbols
from undertow.schemas.events import INSTANT
from undertow.schemas.settings import Settings
from undertow.schemas.units import SECOND, nanoseconds, to_instant

_WARM_UP, _MEASURED = 12, 50  # seconds; the second holds one detail frame
_BACKLOG, _BACKLOG_GAP = 5, SECOND // 50  # seconds of market for its capacity, and between requotes
_STEPS = 47  # made ahead and played round and round, so that the producer takes little of the CPU
_COLUMNS = {
    "quote": ["symbol", "bid", "ask"],
    "trade": ["symbol", "price", "size"],
    "open_interest": ["symbol", "open_interest"],
}

Step = dict[str, pa.Table]  # by type of event


class Requoted(NamedTuple):
    name: str
    start: int
    opening: Step
    steps: list[Step]  # each requotes the whole book

    @property
    def contracts(self) -> int:
        return len(self.steps[0]["quote"])


def _simulated() -> Requoted:
    market = Market(scenario := busy_market(1))
    opening, steps = {"open_interest": market.opening_records()}, []
    for _ in range(_STEPS):
        level, quotes, prints = market.step()
        trades = pa.concat_tables([level, prints.select(level.schema.names)])
        steps.append({"trade": trades, "quote": quotes})
    return Requoted("SIM", to_instant(scenario.start), opening, steps)


def _real(path: Path) -> Requoted:
    """Spot moves, and so does every quote, by up to a tenth of its spread."""
    parts = [
        with_plain_symbols(part.table) for part, _ in open_tape(path, Settings(), Hints()).chunks
    ]
    records, random = pa.concat_tables(parts, promote_options="default"), np.random.default_rng(1)
    quotes, spot, figures = (records.filter(pc.field("type") == kind) for kind in _COLUMNS)
    bid, ask = (quotes[side].fill_null(0.0).to_numpy() for side in ("bid", "ask"))

    def step() -> Step:
        shift = random.uniform(-0.1, 0.1, len(bid)) * (ask - bid)
        bids, asks = (np.where(p > 0, np.maximum(p + shift, 0.01), 0) for p in (bid, ask))
        price = spot["price"][0].as_py() * (1 + random.normal(0, 1e-4))
        return {
            "trade": pa.table({"symbol": ["SPX"], "price": [price], "size": [0.0]}),
            "quote": pa.table({"symbol": quotes["symbol"], "bid": bids, "ask": asks}),
        }

    start = pc.max(records["ts"]).value
    return Requoted("SPX", start, {"open_interest": figures}, [step() for _ in range(_STEPS)])


def _play(settings: Settings, market: Requoted, seconds: int, gap: int, lag: int = 0) -> range:
    """Returns the steps' times. With `lag`, each is sent that long after its time, and marked."""
    cluster, topics = Cluster(settings), topics_in_use(settings)
    marks = ProgressWriter(settings, cluster, cluster.ensure_topics(topics.values()))
    producer = ReliableProducer(settings)
    producer.connect(topics.values())
    times = range(market.start, market.start + seconds * SECOND, gap)
    for ts, step in zip(times, chain([market.opening], cycle(market.steps)), strict=False):
        time.sleep(max(ts + lag - time.time_ns(), 0) / SECOND)
        for kind, table in step.items():
            rows = table.select(_COLUMNS[kind])
            rows = rows.append_column("ts", pa.repeat(pa.scalar(ts, INSTANT), len(rows)))
            for key, values in arrow_records(pa.repeat(market.name, len(rows)), rows):
                producer.send(topics[kind], [key] * len(values), values)
        producer.flush()
        if lag:
            marks.follow(np.array([ts, ts]), producer.sent)
    return times


@contextmanager
def running(settings: Settings) -> Iterator[str]:
    """`undertow run` with a store and recovery. Gives the address that it serves."""
    flags = ["--brokers", str(settings.brokers), "--prefix", settings.prefix, "--db", "db"]
    flags += ["--frame", f"{settings.frame.total_seconds()}s"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [sys.executable, "-m", "undertow", "run", *flags],
            cwd=folder,
            env=os.environ | {"UNDERTOW_DETAIL_EVERY": f"{settings.detail_every.total_seconds()}s"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as flow,
    ):
        try:
            serving = next(line for line in flow.stderr if b"serving at" in line)
            # An unread pipe fills, and the flow then waits on its log.
            threading.Thread(target=flow.stderr.read, daemon=True).start()
            yield serving.split()[-1].decode()
        finally:
            flow.terminate()


@contextmanager
def arrivals(settings: Settings) -> Iterator[list[tuple[int, int]]]:
    """For each row of `underlyings`, its frame and when it was consumed."""
    topic, arrived, stop = result_topic(settings, "underlyings"), [], threading.Event()
    count = Cluster(settings).ensure_topics([topic])[topic]
    consumer = Consumer({"bootstrap.servers": settings.brokers, "group.id": "bench"})
    consumer.assign([TopicPartition(topic, index, 0) for index in range(count)])

    def listen() -> None:
        while not stop.is_set():
            if (message := consumer.poll(0.05)) and not message.error():
                frame = datetime.fromisoformat(json.loads(message.value())["ts"])
                arrived.append((to_instant(frame), time.time_ns()))

    thread = threading.Thread(target=listen)
    thread.start()
    try:
        yield arrived
    finally:
        stop.set()
        thread.join()
        consumer.close()


def delays(settings: Settings, market: Requoted, rate: float) -> np.ndarray:
    """In milliseconds, for each requote of the whole book. A frame that never came is endless.

    Each counts from when it was due, so a producer that falls behind hides nothing.
    """
    frame, gap = nanoseconds(settings.frame), round(market.contracts / rate * SECOND)
    with running(settings), arrivals(settings) as rows_seen:
        lag = time.time_ns() + SECOND - market.start
        times = _play(settings, market, _WARM_UP + _MEASURED + 1, gap, lag)
        time.sleep(2)
    arrived = dict(rows_seen)
    measured = [ts for ts in times if 0 <= (ts - market.start) / SECOND - _WARM_UP < _MEASURED]
    return (
        np.array([arrived.get(-(-ts // frame) * frame, np.inf) - ts - lag for ts in measured]) / 1e6
    )


def _row(brokers: str, market: Requoted, frame: str) -> list[str]:
    backlog, live = (
        Settings(brokers=brokers, prefix=f"{use}{frame}", frame=frame) for use in ("old", "live")
    )
    _play(backlog, market, _BACKLOG, _BACKLOG_GAP)
    rate = in_own_process(quotes_per_second, brokers, backlog.prefix, frame).value / 2
    figures = np.percentile(delays(live, market, rate), [50, 99, 100], method="higher")
    name = f"{market.name}, {market.contracts:,} contracts"
    return [name, frame, *(f"{figure:,.0f}" for figure in (rate, *figures))]


def report(repeats: int) -> None:
    """Each is one run, of thousands of requotes."""
    markets = {"500ms": _simulated(), **({"100ms": _real(path)} if (path := real_chain()) else {})}
    with local_broker() as brokers:
        rows = [_row(brokers, market, frame) for frame, market in markets.items()]
    print_table(["Market", "Frame", "Quotes a second", "Median, ms", "p99", "Longest"], rows)
