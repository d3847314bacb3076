"""The HTTP server, on a thread beside the flow."""

import os
import secrets
import selectors
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from undertow.schemas.errors import UndertowError
from undertow.schemas.settings.service import HttpSettings, is_loopback
from undertow.store.discovery import Owner
from undertow.web.service import Service

if TYPE_CHECKING:
    from uvicorn import Server

_LOOK_EVERY = 0.02  # seconds


def _listen(http: HttpSettings) -> socket.socket:
    if not is_loopback(http.host) and http.token is None:
        raise UndertowError(
            f"listening on {http.host} needs a token; set UNDERTOW_HTTP__TOKEN to a long secret"
        )
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        return socket.create_server((http.host, http.port), family=family, backlog=256)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise UndertowError(f"cannot listen on {http.host}:{http.port}: {cause}") from None


@contextmanager
def serving(service: Service, *, when_asked: bool = False) -> Iterator[Owner]:
    """`when_asked` leaves half a second of imports to the first request, if one ever comes."""
    http = service.settings.http
    with _listen(http) as listener:
        host, port = listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        owner = Owner(
            url=f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}",
            token=http.token.get_secret_value() if http.token else None,
            instance=secrets.token_hex(8),
        )
        with _on_a_thread(listener, partial(_server, service, owner), when_asked=when_asked):
            try:
                yield owner
            finally:
                service.closing.set()


def _server(service: Service, owner: Owner) -> "Server":
    from undertow.web.application import server_of

    return server_of(service, owner)


@contextmanager
def _on_a_thread(
    listener: socket.socket, build: Callable[[], "Server"], *, when_asked: bool
) -> Iterator[None]:
    built, stopping = [] if when_asked else [build()], threading.Event()

    def serve() -> None:
        with selectors.DefaultSelector() as waiting:
            waiting.register(listener, selectors.EVENT_READ)
            while not built and not stopping.is_set():
                if waiting.select(_LOOK_EVERY):
                    built.append(build())
        if not stopping.is_set():
            built[0].run([listener])

    thread = threading.Thread(target=serve, name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        for server in built:
            server.should_exit = True
        thread.join()
