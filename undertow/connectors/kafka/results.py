"""Result tables onto their topics, keyed by underlying."""

import pyarrow as pa
from pydantic_core import to_json

from undertow.analytics.tables.tabulation import Result
from undertow.connectors.encode import to_json_rows, with_text_times
from undertow.connectors.kafka.cluster import Cluster, result_topic
from undertow.connectors.kafka.producer import ReliableProducer, arrow_records
from undertow.connectors.strikes import sum_by_strike
from undertow.schemas.results import CONTRACTS, STRIKES, TABLES
from undertow.schemas.settings import Settings

_FEW_CELLS = 20_000  # these are written before DuckDB could plan a query


class ResultTopics:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        Cluster(settings).ensure_topics(result_topic(settings, name) for name in TABLES)
        self._producer = ReliableProducer(settings, linger_ms=1)

    def write(self, *results: Result) -> None:
        for name, rows in results:
            self._send(name, rows)
            if name == CONTRACTS.name:
                self._send(STRIKES.name, sum_by_strike(rows))

    def flush(self) -> None:
        self._producer.flush()

    def _send(self, name: str, rows: pa.Table) -> None:
        topic, keys = result_topic(self._settings, name), rows["underlying"].combine_chunks()
        if TABLES[name].bulky and self._settings.bulk_format == "arrow":
            for key, records in arrow_records(keys, rows):
                self._producer.send(topic, [key] * len(records), records)
        else:
            self._producer.send(topic, keys.to_pylist(), _json_records(rows))


def _json_records(rows: pa.Table) -> list[bytes]:
    if rows.num_rows * rows.num_columns < _FEW_CELLS:
        return list(map(to_json, with_text_times(rows).to_pylist()))
    records: list[bytes] = to_json_rows(rows).cast(pa.binary()).to_pylist()
    return records
