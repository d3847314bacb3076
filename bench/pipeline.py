"""The flow as the benchmarks run it: from Kafka to Kafka and DuckDB."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from bench.measure import in_own_process
from infra.kafka.broker import Broker
from undertow.connectors.kafka.inputs import KafkaInputs
from undertow.connectors.kafka.publisher import Publisher
from undertow.connectors.kafka.results import ResultTopics
from undertow.connectors.simulator.market import Simulation
from undertow.connectors.simulator.scenario import Scenario
from undertow.flows.running import run_flow
from undertow.ingest.decode.decoded import Decoded
from undertow.ingest.lanes import Tapes
from undertow.runtime.control import Control
from undertow.runtime.precompile import compile_listed
from undertow.runtime.sink import Destination
from undertow.schemas.settings import EventFormat, Settings
from undertow.store.store import Store
from undertow.store.writer import StoreWriter


class Run(NamedTuple):
    quotes: int
    seconds: float
    cpu_seconds: float  # of all the process's threads


@contextmanager
def temporary_store(settings: Settings) -> Iterator[StoreWriter]:
    """Commits as often as `undertow run` does."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Store(Path(folder, "bench.duckdb"), settings)) as store,
        closing(StoreWriter(store, 0.25)) as writer,
    ):
        yield writer


def warm_up() -> None:
    """Load the kernels and calendars, which a running service has long since done."""
    tiny = Scenario(duration=timedelta(seconds=2), expiries=3)
    with temporary_store(Settings()) as store:
        run_flow(Tapes([Simulation(tiny).tape()]), {"store": store}, Settings(), Control())


@contextmanager
def local_broker() -> Iterator[str]:
    for compile_kernels in (compile_listed, warm_up):  # so that no measured process does
        in_own_process(compile_kernels)
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as broker:
        yield broker.address


def publish(
    brokers: str, prefix: str, records: Iterable[Decoded], form: EventFormat = "arrow", **more: int
) -> None:
    Publisher(Settings(brokers=brokers, prefix=prefix, **more), form).publish_all(records)


def consume(brokers: str, prefix: str, frame: str = "500ms", curves_every: str = "0s") -> Run:
    """From connecting until every result is confirmed by Kafka and committed in DuckDB."""
    warm_up()
    settings = Settings(brokers=brokers, prefix=prefix, frame=frame, curves_every=curves_every)
    control = Control()
    inputs, topics = KafkaInputs(settings, until_end=True), ResultTopics(settings)
    with temporary_store(settings) as store:
        destinations: dict[str, Destination] = {"kafka": topics, "store": store}
        started, used = time.perf_counter(), time.process_time()
        run_flow(inputs, destinations, settings, control)
        seconds, used = time.perf_counter() - started, time.process_time() - used
    assert control.counts["late"] == 0
    return Run(control.counts["quotes"], seconds, used)
