"""Remembers recent trade ids, to spot duplicates and to undo cancelled prints.

An open-addressing hash table in one array, so that kernels use it and snapshots stay plain.
"""

import numpy as np

from undertow.analytics.book.signing import RULES
from undertow.analytics.numerics.grouping import scramble
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.words import Bytes
from undertow.schemas.batches import Records

ENTRY = np.dtype(
    [
        ("key", "i8"),  # 0 marks a free slot
        ("price", "f8"),
        ("size", "f8"),
        ("weight", "f8"),
        ("sequence", "i8"),
        ("rule_weight", "f8", (2,)),  # under `quote`, and under the other rules
        ("rule_side", "i1", (RULES,)),
        ("day", "i4"),
        ("side", "i1"),
        ("cancelled", "?"),
    ],
    align=True,
)


def empty_ledger() -> Records:
    return np.zeros(2, ENTRY)


@inline
def trade_key(trade_id: Bytes, strike: float, kind: int, day: int) -> int:
    """A 64-bit hash. Ids count by contract and day, since many feeds restart them each morning."""
    key = scramble(scramble(round(strike * 1000) * 2 + kind) + day)
    for byte in trade_id:
        if byte == 0:
            break
        key = scramble(key + int(byte))
    return key if key else 1


@inline
def slot_of(ledger: Records, key: int) -> int:
    """Where `key` is, or the free slot where it belongs."""
    slot = key & (len(ledger) - 1)
    while ledger[slot].key != key and ledger[slot].key != 0:
        slot = (slot + 1) & (len(ledger) - 1)
    return slot


@kernel
def rebuilt(ledger: Records, room: int, oldest_day: int) -> tuple[Records, int]:
    """A ledger without days before `oldest_day`, at most a third full with `room` more entries."""
    kept = 0
    for entry in ledger:
        kept += entry.key != 0 and entry.day >= oldest_day
    size = 2
    while size < 3 * (kept + room):
        size *= 2
    fresh = np.zeros(size, ENTRY)
    for entry in ledger:
        if entry.key != 0 and entry.day >= oldest_day:
            fresh[slot_of(fresh, entry.key)] = entry
    return fresh, kept
