"""A live flow's snapshot does not wait for its store, and a crash then loses nothing."""

import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from tests.support.commands import stored, wait_until
from tests.support.kafka import changed, publish
from tests.support.simulated import simulated_records
from tests.support.tapes import play
from undertow.connectors.kafka.inputs import KafkaInputs
from undertow.flows.running import run_flow
from undertow.runtime import owed_rows
from undertow.runtime.control import Control
from undertow.runtime.state_folder import state_folder
from undertow.store.store import Store
from undertow.store.writer import StoreWriter

LINES = simulated_records(seconds=6, expiries=2, strikes=10)


class Stuck:
    """A store whose commits hang."""

    def __init__(self):
        self.freed = threading.Event()

    def commit(self, batches, **_):
        self.freed.wait()

    def thin(self):
        return


class Watched(KafkaInputs):
    confirmed = 0  # records, as of the last snapshot

    def commit(self, positions):
        self.confirmed = sum(filter(None, positions.values()))


def run(settings, inputs, store, control):
    with state_folder(settings, "test") as state, closing(StoreWriter(store, 0.05)) as writer:
        run_flow(inputs, {"store": writer}, settings, control, state=state)


def crash_with_a_stuck_store(settings, copy, when):
    """Leaves in `copy` the state that a kill would have left."""
    inputs, store, control = Watched(settings), Stuck(), Control()
    flow = threading.Thread(target=run, args=(settings, inputs, store, control))
    flow.start()
    try:
        wait_until(lambda: when(inputs, control), "the moment to crash")
        shutil.copytree(settings.recovery.folder, copy, ignore=shutil.ignore_patterns("*.sqlite3*"))
        live, saved = (f / "snapshots/part-0.sqlite3" for f in (settings.recovery.folder, copy))
        with closing(sqlite3.connect(live)) as source, closing(sqlite3.connect(saved)) as target:
            source.backup(target)
        return inputs.confirmed
    finally:
        store.freed.set()
        control.stop_requested = True
        flow.join()


@pytest.mark.parametrize("has_room", [True, False])
def test_rows_that_a_store_never_committed_reach_it_after_a_crash(
    kafka_settings, tmp_path, monkeypatch, has_room
):
    settings = changed(kafka_settings, recovery={"folder": tmp_path / "state", "every": "1s"})
    publish(settings, LINES)
    if has_room:
        when = lambda inputs, _: inputs.confirmed == len(LINES)  # noqa: E731
        crash_with_a_stuck_store(settings, tmp_path / "copy", when)
    else:
        monkeypatch.setattr(owed_rows, "_MOST_BYTES", 0)
        held = threading.Event()
        flush = StoreWriter.flush
        monkeypatch.setattr(StoreWriter, "flush", lambda self: (held.set(), flush(self)))
        crash_with_a_stuck_store(settings, tmp_path / "copy", lambda *_: held.is_set())

    settings = changed(settings, recovery={"folder": tmp_path / "copy"})
    control = Control()
    with closing(Store(tmp_path / "db", settings)) as store:
        run(settings, KafkaInputs(settings, until_end=True), store, control)
    if has_room:
        assert control.events == 0  # so the rows are the snapshot's
    expected = play(LINES)
    for table, column in (("underlyings", "gex"), ("contracts", "fit_iv"), ("trades", "price")):
        found, right = stored(tmp_path / "db", table), expected.table(table)
        assert len(found) == len(right) > 0
        assert sorted(found[column].to_pylist()) == sorted(right[column].to_pylist())
