"""Kafka values: each is one JSON record, JSON lines, or an Arrow stream."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import attrgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from undertow.ingest.decode.arrow_headers import ARROW_MAGIC
from undertow.ingest.decode.arrow_records import decode_arrow
from undertow.ingest.decode.decoded import Decoded, Unreadable, in_order
from undertow.ingest.decode.json_lines import Lines, lines_of
from undertow.ingest.decode.json_records import decode_json
from undertow.schemas.batches import Ints

_PLACE = attrgetter("position", "row")


def decode_messages(values: Sequence[bytes], positions: Ints) -> Decoded:
    """As `decode_values`, but Arrow streams are read where they lie."""
    if all(map(bytes.startswith, values, repeat(ARROW_MAGIC))):
        return _joined([*decode_arrow(values, positions.tolist())])
    return decode_values(pa.array(values, pa.binary()), positions)


def decode_values(values: pa.Array, positions: Ints) -> Decoded:
    """`values` is a binary array with no nulls; `positions` ascend."""
    parts: list[pa.Table | Unreadable] = []
    is_arrow = pc.starts_with(values, ARROW_MAGIC).to_numpy(zero_copy_only=False)
    if is_arrow.any():
        streams = values if is_arrow.all() else values.filter(is_arrow)
        parts += decode_arrow(streams.to_pylist(), positions[is_arrow].tolist())
        values, positions = values.filter(~is_arrow), positions[~is_arrow]
    lines = lines_of(values) if len(values) else None
    parts += _decode_lines(lines, positions) if lines else decode_json(values, positions)
    return _joined(parts)._replace(originals=(positions, values))


def _joined(parts: list[pa.Table | Unreadable]) -> Decoded:
    return Decoded(
        in_order([part for part in parts if not isinstance(part, Unreadable)]),
        sorted((part for part in parts if isinstance(part, Unreadable)), key=_PLACE),
    )


def _decode_lines(lines: Lines, positions: Ints) -> Iterator[pa.Table | Unreadable]:
    tables, places = [], positions[lines.owners]
    for part in decode_json(lines.texts, np.arange(len(places))):
        if isinstance(part, Unreadable):
            yield part._replace(
                position=int(places[part.position]), row=int(lines.rows[part.position])
            )
        else:
            tables.append(part)
    if tables:
        table = in_order(tables)
        read = table["position"].to_numpy()
        table = table.drop_columns("position").append_column("position", pa.array(places[read]))
        yield table.append_column("row", pa.array(lines.rows[read].astype(np.int32)))
