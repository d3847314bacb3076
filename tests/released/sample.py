"""Makes `format-N.tar.gz`: a simulated tape, and the store and state from its first half.

Run `python -m tests.released.sample` once for each new format version. Never remake an old one.
"""

import json
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import duckdb

from infra.kafka.broker import Broker
from tests.support.kafka import publish
from tests.support.simulated import in_parts, simulated_records
from undertow.connectors.kafka.inputs import KafkaInputs
from undertow.flows.running import run_flow
from undertow.runtime.control import Control
from undertow.runtime.source import FramedSource
from undertow.runtime.state_folder import state_folder
from undertow.schemas.formats import SNAPSHOT_FORMAT, STORE_FORMAT
from undertow.schemas.results import STORED
from undertow.schemas.settings import Settings
from undertow.store.store import Store
from undertow.store.writer import StoreWriter

HERE = Path(__file__).parent
# Fires at the first frame, so that an alert is open across the restart.
RULES = {"rules": {"listed": {"when": "above", "column": "n_contracts", "level": 1}}}


def unpacked(version, folder):
    with tarfile.open(HERE / f"format-{version}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def sample_settings(folder, brokers, version):
    recovery = {"folder": folder / "state"}
    return Settings(brokers=brokers, prefix=f"format{version}", recovery=recovery, alerts=RULES)


def run_into_store(folder, settings):
    with (
        state_folder(settings, "sample") as state,
        closing(Store(folder / "store.duckdb", settings)) as store,
        closing(StoreWriter(store, 60)) as writer,
    ):
        inputs = KafkaInputs(settings, until_end=True)
        run_flow(inputs, {"store": writer}, settings, Control(), state=state)


def _census(db):
    """For each table, every column's count of values and one of them."""
    with duckdb.connect(str(db), read_only=True) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        queries = [
            "SELECT "
            + ", ".join(f'count("{c}"), max("{c}")::VARCHAR' for c in table.schema.names)
            + f" FROM {prefix}{table.name}"
            for table in STORED
            for prefix in ("", "latest_")
        ]
        return {query: connection.sql(query).fetchall()[0] for query in queries}


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    version = max(STORE_FORMAT, SNAPSHOT_FORMAT)
    with (
        tarfile.open(HERE / f"format-{version}.tar.gz", "x:gz") as archive,
        tempfile.TemporaryDirectory() as temporary,
        Broker(Path(temporary, "kafka")) as broker,
    ):
        folder = Path(temporary)
        first, second = in_parts(simulated_records(seconds=40, expiries=2, strikes=50), 2)
        first.insert(0, b'{"type":"quote","symbol":"SIM","ts":"2026-01-15T14:30:00Z","bid":-1}')
        for name, lines in (("first", first), ("second", second)):
            (folder / f"{name}.jsonl").write_bytes(b"\n".join(lines))
        settings = sample_settings(folder, broker.address, version)
        publish(settings, first)
        FramedSource.goes_on = True  # so that the last snapshot owes the store rows
        run_into_store(folder, settings)
        (folder / "census.json").write_text(json.dumps(_census(folder / "store.duckdb")))
        for name in ("first.jsonl", "second.jsonl", "census.json", "store.duckdb", "state"):
            archive.add(folder / name, name, filter=_anonymous)
