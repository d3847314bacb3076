"""Peak memory of `run --db` over five days of backlog, with one partition far ahead of another."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

from bench.markets import chunks
from bench.measure import in_own_process, peak_megabytes, print_table
from bench.pipeline import local_broker, publish, temporary_store
from undertow.analytics.tables.tabulation import Result
from undertow.connectors.kafka.inputs import KafkaInputs
from undertow.connectors.kafka.results import ResultTopics
from undertow.connectors.simulator.scenario import Scenario
from undertow.flows.running import run_flow
from undertow.runtime.control import Control
from undertow.runtime.state_folder import state_folder
from undertow.schemas.settings import Settings

_MARKET = Scenario(underlyings=2, expiries=12, strikes=100, step=timedelta(minutes=3), days=5)
_FRAME = "5s"  # at 500 ms, the prints alone make half a million frames


class _Peaks(dict[date, float]):
    """A destination that notes the peak so far, by the day of the rows."""

    def write(self, *results: Result) -> None:
        if rows := dict(results).get("underlyings"):
            self[rows["ts"][-1].as_py().date()] = peak_megabytes()

    def flush(self) -> None:
        return


def catch_up(brokers: str) -> dict[date, float]:
    """As `undertow run` does it, recovery included."""
    with tempfile.TemporaryDirectory() as folder:
        recovery = {"folder": Path(folder, "state")}
        settings = Settings(brokers=brokers, prefix="week", frame=_FRAME, recovery=recovery)
        control, peaks = Control(), _Peaks()
        with state_folder(settings, "bench") as state, temporary_store(settings) as writer:
            destinations = {"kafka": ResultTopics(settings), "store": writer, "peaks": peaks}
            run_flow(
                KafkaInputs(settings, until_end=True), destinations, settings, control, state=state
            )
    assert control.counts["late"] == 0
    return dict(peaks)


def report(repeats: int) -> None:
    """One run. Trades are sparse, so a read of their partitions runs far ahead of the quotes."""
    with local_broker() as brokers:
        publish(brokers, "week", chunks(_MARKET))
        peaks = [*in_own_process(catch_up, brokers).value.values()]
    rows = [[str(day), f"{mb:,.0f}", f"{mb / peaks[0]:.2f}"] for day, mb in enumerate(peaks, 1)]
    print_table(["By the end of day", "Peak MB", "Times the first"], rows)
