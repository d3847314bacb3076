"""A short-lived access token, renewed before it lapses and whenever it is turned down."""

import threading
import time
from collections.abc import Callable, Generator
from typing import Any

import httpx

from undertow.connectors.feeds.keys import KeyRefusedError, read_key
from undertow.connectors.feeds.link import Link
from undertow.connectors.feeds.transport import RefusedError
from undertow.connectors.files.chains import expecting

_SHARE_USED = 0.9  # of a token's life


def read_refresh_token(variable: str) -> str:
    return read_key(variable, "refresh_token")


class AccessToken(httpx.Auth):
    def __init__(
        self, link: Link, variable: str, exchange: Callable[[str], Any], advice: str
    ) -> None:
        """`exchange` asks for a token with the refresh token that `variable` then holds."""
        self._link, self._variable, self._exchange, self._advice = link, variable, exchange, advice
        self._token, self._renew_at, self._turn = "", 0.0, threading.Lock()

    def current(self) -> str:
        with self._turn:
            if time.time() >= self._renew_at:  # the monotonic clock stops while a laptop sleeps
                self._renew()
            return self._token

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        request.headers["Authorization"] = f"Bearer {self.current()}"
        if (yield request).status_code == 401:
            self._renew_at = 0.0
            request.headers["Authorization"] = f"Bearer {self.current()}"
            yield request

    def _renew(self) -> None:
        try:
            reply = self._exchange(self._link.hide(read_refresh_token(self._variable)))
        except RefusedError as error:
            if error.status not in (400, 401, 403):
                raise
            raise KeyRefusedError(self._variable, self._advice) from None
        with expecting("the reply to a token request", "a token"):
            self._token = self._link.hide(str(reply["access_token"]))
            self._renew_at = time.time() + _SHARE_USED * float(reply["expires_in"])
