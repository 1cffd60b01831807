"""Serves one page and its data on loopback, from threads that the stream never waits for."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from owclink._support import checks
from owclink.errors import OwclinkError

MAX_CONNECTIONS = 32
TIMEOUT_S = 5.0
"""For a browser to send its request, or to take the answer."""
_FRESH_S, _STALEST_S, _WORK_SHARE = 0.1, 2.0, 0.02
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
"""Any port, for a tunnel's sake. Another name is that of a site which points itself at loopback."""


class PageServer(ThreadingTCPServer):
    """``read`` gives the data. However many browsers ask, it gets a small share of the time."""

    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # elsewhere that lets another program take the port
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, page: str, read: Callable[[], str], port: int) -> None:
        try:
            super().__init__(("127.0.0.1", checks.whole("port", port, 0, 65_535)), _Handler)
        except OSError as error:
            raise OwclinkError(
                f"cannot serve the page on port {port}: {error.strerror}; choose another port"
            ) from None
        self.page, self._read = page.encode(), read
        self._lock, self._slots = threading.Lock(), threading.Semaphore(MAX_CONNECTIONS)
        self._data, self._stale_at, self._asked_at = b"", 0.0, -TIMEOUT_S
        self.has_answered = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def data(self) -> bytes:
        with self._lock:
            self._asked_at = time.monotonic()
            if self._asked_at >= self._stale_at:
                began = time.thread_time()
                self._data = self._read().encode()
                rest_s = (time.thread_time() - began) / _WORK_SHARE
                self._stale_at = self._asked_at + min(max(rest_s, _FRESH_S), _STALEST_S)
            return self._data

    def close(self) -> None:
        """First gives a browser that was watching a moment to fetch the last data."""
        with self._lock:
            self._stale_at, is_watched = 0.0, time.monotonic() < self._asked_at + _STALEST_S
            self.has_answered = threading.Event()
        if is_watched and self.has_answered.wait(1.0):
            time.sleep(0.3)  # for any other browser
        self.shutdown()
        self.server_close()

    def verify_request(self, *_: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = TIMEOUT_S

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Ask for this page at 127.0.0.1")
        elif path == "/":
            self._send(self.server.page, "text/html")
        elif path == "/data":
            has_answered = self.server.has_answered
            self._send(self.server.data(), "application/json")
            has_answered.set()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: Any) -> None:
        pass

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)
