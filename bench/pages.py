"""The flow's delay on 500 live underlyings, with no page open and with ten."""

import json
import random
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import cycle

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bench.latency import arrivals, running
from bench.markets import busy_market
from bench.measure import cpu_ticks, print_table, spread, stolen_since
from bench.pipeline import local_broker
from tests.support.commands import wait_until
from undertow.connectors.kafka.cluster import input_topics
from undertow.connectors.kafka.producer import ReliableProducer, arrow_records
from undertow.connectors.simulator.market import Market, ticker
from undertow.schemas.events import INSTANT
from undertow.schemas.settings import Settings
from undertow.schemas.units import SECOND

_NAMES = [ticker(index) for index in range(500)]
# In seconds. Two cores cannot frame so many twice a second. A turn holds one detail frame.
_FRAME, _TURN = 3, 15
_TURNS_A_REPEAT = 8
_CALM = 0.03  # of the CPU; a turn in which the host takes more says nothing of pages
_TABS = ["map"] * 4 + ["flow", "flow", "scanner", "scanner", "volatility", "data"]
# The page's own pace, from main.js and loader.js, in seconds.
_TAB_EVERY = {"map": np.inf, "flow": 10, "scanner": 5, "volatility": 30, "data": 30}
_AFTER_DETAIL, _CATALOG_FOR = (1.5, 5.5), 50


class _Page:
    """Asks what an open page asks. A browser's drawing would take the flow's cores."""

    def __init__(self, url: str, underlying: str, tab: str) -> None:
        self._client = httpx.Client(base_url=url, trust_env=False, timeout=120)
        self._underlying, self._tab, self._random = underlying, tab, random.Random(underlying)
        self._due, self._stored, self.answers = {"moment": np.inf}, "", 0
        day = self._ask("catalog")["underlyings"][underlying]["newest_day"]
        self._scope = {"underlying": underlying, "day": day, "expiry": "all"}
        for question in ("days", "expiries", "history", "moment"):
            self._ask(question, **self._scope)
        self._catalog_at = time.monotonic()

    def _ask(self, question: str, **parameters: str) -> dict:
        self.answers += 1
        reply = self._client.get(f"/dashboard/{question}", params=parameters)
        return reply.raise_for_status().json()

    def listen(self, closed: threading.Event) -> None:
        with self._client.stream("GET", f"/events?underlying={self._underlying}") as stream:
            for line in stream.raise_for_status().iter_lines():
                if closed.is_set():
                    return
                if '"hedge_map"' in line:
                    stored = json.loads(line.removeprefix("data: "))["hedge_map"]
                    if self._stored and stored != self._stored:
                        self._due["moment"] = time.monotonic() + self._random.uniform(
                            *_AFTER_DETAIL
                        )
                    self._stored = stored

    def ask(self, closed: threading.Event) -> None:
        every = _TAB_EVERY[self._tab]
        self._due["tab"] = time.monotonic() + min(every, _TURN) * self._random.random()
        self._stored = ""
        while not closed.wait(0.5):
            now = time.monotonic()
            if now >= self._due["moment"]:
                self._due = {"moment": np.inf, "tab": now}
                if now > self._catalog_at + _CATALOG_FOR:
                    self._catalog_at = now
                    self._ask("catalog")
                self._ask("moment", **self._scope)
            if now >= self._due["tab"] and self._tab != "map":
                self._due["tab"] = now + every
                if self._tab == "scanner":
                    self._ask("scanner")
                else:
                    self._ask("tab", name=self._tab, **self._scope)


@contextmanager
def _open(pages: list[_Page]) -> Iterator[None]:
    closed = threading.Event()
    with ThreadPoolExecutor(2 * len(pages) + 1) as pool:
        jobs = [pool.submit(job, closed) for page in pages for job in (page.listen, page.ask)]
        try:
            yield
        finally:
            closed.set()
    for job in jobs:
        job.result()


def _steps() -> Iterator[dict[str, pa.Table]]:
    """One market of 40 contracts under every name, made ahead and played round and round."""
    small = {"expiries": 2, "strikes": 10, "trades_per_second": 1, "step": timedelta(seconds=1)}
    market = Market(busy_market(60, start=datetime.now(UTC), **small))

    def copied(table: pa.Table) -> pa.Table:
        names = pa.array(np.repeat(_NAMES, len(table)))
        rows = pa.concat_tables([table.drop_columns(["type", "ts"])] * len(_NAMES))
        rest = pc.utf8_slice_codeunits(rows["symbol"], len("SIM"))
        symbols = pc.binary_join_element_wise(names, rest, "")
        return rows.set_column(rows.schema.get_field_index("symbol"), "symbol", symbols)

    yield {"open_interest": copied(market.opening_records())}
    steps = [market.step() for _ in range(7)]
    yield from cycle(
        [{"trade": copied(spot), "quote": copied(quotes)} for spot, quotes, _ in steps]
    )


@contextmanager
def _publishing(settings: Settings) -> Iterator[None]:
    """Every quote changes once a frame, as one record, so that the producer takes little CPU."""
    producer, topics, stop = ReliableProducer(settings), input_topics(settings), threading.Event()
    producer.connect(topics.values())

    def publish() -> None:
        for step in _steps():
            now = pa.scalar(time.time_ns(), INSTANT)
            for kind, table in step.items():
                rows = table.append_column("ts", pa.repeat(now, len(table)))
                for key, values in arrow_records(pa.repeat("SIM", len(rows)), rows):
                    producer.send(topics[kind], [key] * len(values), values)
            if stop.wait(_FRAME - (time.time() - _FRAME / 2) % _FRAME):
                return

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(publish)
        try:
            yield
        finally:
            stop.set()
    job.result()


def report(repeats: int) -> None:
    """Turns with pages and without alternate in one run, so that both meet the same machine.

    The p99 is that of the detail frames. They come four times as often as usual, to have enough of
    them, and the pages ask more for it.
    """
    turns: list[tuple[bool, int]] = []
    count = _TURNS_A_REPEAT * repeats
    with local_broker() as brokers:
        settings = Settings(
            brokers=brokers, prefix="pages", frame=f"{_FRAME}s", detail_every=f"{_TURN}s"
        )
        with running(settings) as url, arrivals(settings) as rows, _publishing(settings):
            wait_until(lambda: len(rows) >= 3 * len(_NAMES), "the first frames")
            pages = [_Page(url, name, tab) for name, tab in zip(_NAMES, _TABS, strict=False)]
            opening = sum(page.answers for page in pages)
            # A turn starts just before a detail frame, so that it holds all that follows from one.
            first = min(frame for frame, _ in rows) - SECOND
            start = first + -(-(time.time_ns() - first) // (_TURN * SECOND)) * _TURN * SECOND
            for turn in range(count):
                has_pages, since = turn % 4 in (1, 2), start + turn * _TURN * SECOND
                time.sleep(max(since - time.time_ns(), 0) / SECOND)
                with _open(pages if has_pages else []):
                    before = cpu_ticks()
                    time.sleep(max(since / SECOND + _TURN - _FRAME / 2 - time.time(), 0))
                    turns += [(has_pages, since)] * (stolen_since(before) <= _CALM)
            wait_until(lambda: rows[-1][0] >= start + count * _TURN * SECOND, "frames")
    if len({has_pages for has_pages, _ in turns}) < 2:
        print("The host left too few turns alone; run it again.\n")
        return
    frames, arrived = np.array(rows).T
    delays: dict[bool, list[np.ndarray]] = {False: [], True: []}
    for has_pages, since in turns:
        own = (frames >= since) & (frames < since + _TURN * SECOND)
        delays[has_pages].append((arrived - frames)[own] / 1e6)
    pooled = {key: np.percentile(np.concatenate(own), [50, 99]) for key, own in delays.items()}
    each = {key: [np.percentile(turn, 99) for turn in own] for key, own in delays.items()}
    print_table(
        ["Pages", "Turns", "Median ms", "p99", "Times that with none", "A turn's p99", "Times"],
        [
            [
                str(len(pages) * has_pages),
                f"{len(own)} of {count // 2}",
                *(f"{figure:,.0f}" for figure in pooled[has_pages]),
                f"{pooled[has_pages][1] / pooled[False][1]:.2f}",
                spread(own),
                f"{np.median(own) / np.median(each[False]):.2f}",
            ]
            for has_pages, own in each.items()
        ],
    )
    print(f"The pages had {sum(page.answers for page in pages) - opening} answers.\n")
