"""All that Undertow takes from Bytewax 0.21's internals: entry points, routing and saved state."""

import _thread
import re
import shutil
import signal
import sqlite3
import struct
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from bytewax._bytewax import cluster_main, run_main
from bytewax.recovery import RecoveryConfig, init_db_dir

from undertow.runtime.memory_tuning import rare_collections
from undertow.schemas.errors import UndertowError
from undertow.schemas.share import Share

_LITTLE_ROOM = 256 * 1024 * 1024  # bytes; a failed snapshot gives back what it had written
_DOZE = 0.1  # seconds
_WORD = 2**64 - 1


class ClusterStoppedError(UndertowError):
    """Because of what befell another process."""


class Peers(NamedTuple):
    """The processes of a cluster. Number 0 leads."""

    addresses: Sequence[str]
    number: int = 0

    @property
    def share(self) -> Share:
        return Share(self.number, len(self.addresses))


@rare_collections()
def execute(flow: Any, peers: Peers | None, state: Path | None, epoch: timedelta) -> None:
    """Run to the end of the input. With `state`, each epoch ends in a snapshot."""
    options: dict[str, Any] = {"epoch_interval": epoch}
    if state:
        recovery = RecoveryConfig(state, timedelta())  # type: ignore[no-untyped-call]
        options["recovery_config"] = recovery
    try:
        if peers and len(peers.addresses) > 1:
            with _dozing():
                cluster_main(flow, [*peers.addresses], peers.number, **options)  # type: ignore[no-untyped-call]
        else:
            run_main(flow, **options)  # type: ignore[no-untyped-call]
    except BaseException as error:  # a Rust panic is not an Exception
        if explained := _explain(error, state):
            raise explained from None
        raise


@contextmanager
def _dozing() -> Iterator[None]:
    """In a cluster, Bytewax's main thread takes the interpreter's lock each millisecond to look for
    signals, which slows the flow's thread. This keeps it asleep in a handler, where it still hears.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    finished = threading.Event()

    def keep_calling() -> None:
        while not finished.wait(_DOZE / 20):  # awake so long, it can see that the flow has ended
            _thread.interrupt_main(signal.SIGURG)
            woken.acquire(timeout=10 * _DOZE)

    def doze(*_: object) -> None:
        time.sleep(_DOZE)
        woken.release()

    woken, caller = threading.Semaphore(0), threading.Thread(target=keep_calling, daemon=True)
    usual = signal.signal(signal.SIGURG, doze)
    caller.start()
    try:
        yield
    finally:
        finished.set()
        caller.join()
        signal.signal(signal.SIGURG, usual)


def _explain(error: BaseException, state: Path | None) -> UndertowError | None:
    """Bytewax's own failures, where a user can mend them."""
    if cause := re.search(r'SqliteFailure.*Some\("(.*)"\)', str(error)):
        return UndertowError(f"cannot save state in {state}: {cause[1]}")
    if cause := re.search(r"failed to initialize networking: (.*)", str(error)):
        return UndertowError(f"cannot listen on this process's entry in --addresses: {cause[1]}")
    if type(error).__name__ == "PanicException" and "thread panic" in str(error):
        # That panic hides the one that caused it.
        if state and (free := shutil.disk_usage(state).free) < _LITTLE_ROOM:
            return ClusterStoppedError(
                f"the cluster stopped; the disk of {state} is full ({free:,} bytes free)"
            )
        return ClusterStoppedError(
            "the cluster stopped because a process died or was cut off; start it again"
        )
    return None


def process_of(key: str, count: int) -> int:
    """Where a stateful step keeps `key`: by Rust's default hash, SipHash-1-3 with a key of 0."""
    text = key.encode() + b"\xff"
    padded = text + bytes(7 - len(text) % 8) + bytes([len(text) % 256])
    state = [*struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")]
    for (word,) in struct.iter_unpack("<Q", padded):
        state[3] ^= word
        _mix(state)
        state[0] ^= word
    state[2] ^= 0xFF
    for _ in range(3):
        _mix(state)
    return int(state[0] ^ state[1] ^ state[2] ^ state[3]) % count


def _mix(state: list[int]) -> None:
    for a, b, turn, own_turn in ((0, 1, 13, 32), (2, 3, 16, 0), (0, 3, 21, 0), (2, 1, 17, 32)):
        total = (state[a] + state[b]) & _WORD
        state[b] = (state[b] << turn | state[b] >> 64 - turn) & _WORD ^ total
        state[a] = (total << own_turn | total >> 64 - own_turn) & _WORD


def create_snapshots(folder: Path) -> None:
    init_db_dir(folder, 1)  # type: ignore[no-untyped-call]


def _file_in(folder: Path) -> Path:
    return folder / "part-0.sqlite3"


def has_snapshots(folder: Path) -> bool:
    return _file_in(folder).exists()


class Snapshots:
    """The pickled state that a flow would resume from, by the name of its step and its key."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute
        self._drop_unfinished_epochs()
        self._epoch = self._run("SELECT max(snap_epoch) FROM snaps").fetchone()[0]
        self._run(
            "DELETE FROM snaps WHERE (step_id, state_key, snap_epoch) NOT IN "
            "(SELECT step_id, state_key, max(snap_epoch) FROM snaps GROUP BY step_id, state_key)"
        )
        self._run("DELETE FROM snaps WHERE ser_change IS NULL")  # Bytewax keeps discarded keys

    def keys(self, step: str) -> list[str]:
        rows = self._run("SELECT state_key FROM snaps WHERE step_id = ?", [_id(step)])
        return [key for (key,) in rows]

    def read(self, step: str) -> Iterator[bytes]:
        rows = self._run("SELECT ser_change FROM snaps WHERE step_id = ?", [_id(step)])
        return (blob for (blob,) in rows)

    def write(self, step: str, key: str, pickled: bytes) -> None:
        self._run(
            "INSERT INTO snaps (step_id, state_key, snap_epoch, ser_change) VALUES (?, ?, ?, ?)",
            [_id(step), key, self._epoch, pickled],
        )

    def rename(self, step: str, key: str, new_key: str) -> None:
        change = "UPDATE snaps SET state_key = ? WHERE step_id = ? AND state_key = ?"
        self._run(change, [new_key, _id(step), key])

    def delete(self, step: str) -> None:
        self._run("DELETE FROM snaps WHERE step_id = ?", [_id(step)])

    def _drop_unfinished_epochs(self) -> None:
        """Bytewax passes over what a kill left unfinished, but keeps it.

        The next run reuses those epoch numbers, and after another restart any key that it left
        untouched would resume from a future that never was.
        """
        resume_epoch = """
            SELECT CASE WHEN count(worker_frontier) < worker_count THEN resume_epoch
                ELSE max(resume_epoch, min(worker_frontier)) END
            FROM exs LEFT JOIN fronts USING (ex_num) GROUP BY ex_num ORDER BY ex_num DESC LIMIT 1
        """
        self._run(f"DELETE FROM snaps WHERE snap_epoch >= coalesce(({resume_epoch}), 0)")


def _id(step: str) -> str:
    return f"undertow.{step}"


@contextmanager
def editing_snapshots(folder: Path) -> Iterator[Snapshots]:
    """One transaction, while no flow runs."""
    with closing(sqlite3.connect(_file_in(folder))) as connection, connection:
        yield Snapshots(connection)
