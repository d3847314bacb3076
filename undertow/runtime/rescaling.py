"""Deals saved state to however many processes are about to run."""

import pickle
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from undertow.analytics.book.symbols import unpack_name
from undertow.ingest.dealing import deal, packed, unpacked
from undertow.runtime.engine import Snapshots, editing_snapshots
from undertow.runtime.owed_rows import Deferring, restored_rows
from undertow.runtime.placement import placed, unplaced
from undertow.runtime.sink import Destination
from undertow.runtime.state_upgrade import leave_format_1
from undertow.schemas.errors import UndertowError
from undertow.schemas.formats import Saved, stamped, upgraded
from undertow.schemas.share import home
from undertow.schemas.units import NEVER

_KEYED_STEPS = ("underlying", "id_pages", "alerts")
_BY_LANE = ("positions", "clocks", "claims")
_BY_UNDERLYING = ("released", "groups", "deadlines")


def prepare_state(folder: Path, processes: int, destinations: Iterable[Destination]) -> None:
    try:
        with editing_snapshots(folder) as snapshots:
            leave_format_1(snapshots)
            _pay_what_is_owed(snapshots, destinations)
            _rescale(snapshots, processes)
    except sqlite3.Error as error:
        raise UndertowError(f"cannot save state in {folder}: {error}") from None


def _pay_what_is_owed(snapshots: Snapshots, destinations: Iterable[Destination]) -> None:
    saved = map(pickle.loads, snapshots.read("collect"))
    owed = [rows for each in saved for rows in restored_rows(each)]
    for destination in destinations:
        if owed and isinstance(destination, Deferring):
            destination.write(*owed)
            destination.flush()


def _rescale(snapshots: Snapshots, processes: int) -> None:
    for step in _KEYED_STEPS:
        for key in snapshots.keys(step):
            if (new_key := placed(unplaced(key), processes)) != key:
                snapshots.rename(step, key, new_key)
    sources = [upgraded("read", pickle.loads(blob)) for blob in snapshots.read("read")]
    sinks = [upgraded("exchange", pickle.loads(blob)) for blob in snapshots.read("exchange")]
    # Bytewax panics on the saved state of a partition that is no longer listed.
    for step in ("read", "exchange", "rest", "write", "collect"):
        snapshots.delete(step)
    if sources:
        for number, saved in enumerate(_dealt([*sources, *sinks], processes)):
            snapshots.write("read", str(number), pickle.dumps(saved))


def _dealt(parts: list[Saved], processes: int) -> list[Saved]:
    def owner(code: int) -> int:
        return home(unpack_name(code), processes)

    by_lane: defaultdict[str, Saved] = defaultdict(dict)  # each process takes what it needs
    shares: list[Saved] = [
        {"held": [], "arrived": [], **{name: {} for name in _BY_UNDERLYING}}
        for _ in range(processes)
    ]
    for saved in parts:
        for name in _BY_LANE:
            by_lane[name].update(saved.get(name, {}))
        for name in _BY_UNDERLYING:
            for code, value in saved.get(name, {}).items():
                shares[owner(code)][name][code] = value
        for held in saved.get("held", ()):
            for number, events in deal(unpacked(held), owner).items():
                shares[number]["held"].append(packed(events))
        for group, arrived in saved.get("arrived", ()):
            for number, events in deal(unpacked(arrived), owner).items():
                shares[number]["arrived"].append((group, packed(events)))
    mixed_until = max(saved.get("mixed_until", NEVER) for saved in parts)
    return [stamped(**by_lane, **share, mixed_until=mixed_until) for share in shares]
