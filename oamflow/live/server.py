"""Serve the live view over HTTP on loopback. Every path starts with a secret token that is made for the run."""

import contextlib
import hmac
import json
import os
import secrets
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

import numpy as np

from oamflow.core.errors import FlowgraphError
from oamflow.core.json_text import to_json
from oamflow.live.page_state import PageState
from oamflow.live.picture import Region

_MAX_BODY_BYTES = 2**14
_COMMANDS = {
    "set": "a change has a `name` and a `text`",
    "save": "give only the number of a `frame`",
    "record": "give only `on`, as true or false",
}
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",  # With no-referrer, a browser may give the page's own Origin as null.
    "X-Content-Type-Options": "nosniff",
}


class LiveViewServer(ThreadingTCPServer):
    """Serves the page, its data and its commands on a background thread, at `url`.

    Port 0 takes any free port. Each connection has its own thread, so a client that stops reading blocks no other.
    """

    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # On Windows that would let another program take the port over.

    def __init__(self, state: PageState, port: int) -> None:
        self.state, self.token = state, secrets.token_urlsafe(24)
        self.page_files = {file.name: file.read_bytes() for file in files("oamflow.live").joinpath("page").iterdir()}
        try:
            super().__init__(("127.0.0.1", port), _RequestHandler)
        except (OSError, OverflowError) as error:
            raise FlowgraphError(f"the live view cannot listen on port {port}: {error.args[-1]}") from None
        self.url = f"http://127.0.0.1:{self.server_address[1]}/{self.token}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        """Stop serving and release the port."""
        self.shutdown()
        self.server_close()


class _RequestHandler(BaseHTTPRequestHandler):
    """Answers GET for the page's files and for `state` and `frame`, and POST to `set`, `save` and `record`."""

    server: LiveViewServer
    timeout = 10
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # The page was closed.
            super().handle()

    def do_GET(self) -> None:
        if (name := self._authorized_path()) is None:
            return
        if name == "state":
            self._reply(HTTPStatus.OK, "application/octet-stream", _encode_state(self.server.state.current()))
        elif name == "frame":
            self._reply_frame()
        elif (name := name or "index.html") in self.server.page_files:
            self._reply(HTTPStatus.OK, _CONTENT_TYPES[name.rpartition(".")[2]], self.server.page_files[name])
        else:
            self._reply(HTTPStatus.NOT_FOUND, "text/plain", b"There is no such page.\n")

    def do_POST(self) -> None:
        if (name := self._authorized_path()) is None:
            return
        try:
            if (
                name not in _COMMANDS
                or not 0 < (length := int(self.headers.get("Content-Length", 0))) <= _MAX_BODY_BYTES
            ):
                raise ValueError("post a short command to `set`, `save` or `record`")
            self._reply_json(HTTPStatus.OK, self._carry_out(name, json.loads(self.rfile.read(length))))
        except (ValueError, RecursionError) as error:
            self._reply_json(HTTPStatus.BAD_REQUEST, {"error": str(error)})

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _carry_out(self, command: str, body: Any) -> dict[str, Any]:
        state = self.server.state
        match command, body:
            case "set", {"name": str(parameter), "text": str(text)}:
                state.set(parameter, text)
            case "save", {"frame": int(number), **others} if not others:
                return {"path": state.capture.save(number)}
            case "record", {"on": bool(on), **others} if not others:
                state.capture.record(on)
            case _:
                raise ValueError(_COMMANDS[command])
        return {}

    def _reply_frame(self) -> None:
        """Answer with `Viewer.view`, for a query whose values are all whole numbers."""
        try:
            query = {key: int(text) for key, text in parse_qsl(self.path.partition("?")[2])}
        except ValueError:
            return self._reply_json(HTTPStatus.BAD_REQUEST, {"error": "a frame is asked for with whole numbers"})
        region = Region(**{key: query[key] for key in Region._fields if key in query})
        pixel = (query["x"], query["y"]) if {"x", "y"} <= query.keys() else None
        view = self.server.state.viewer.view(region, pixel, query.get("shown"), query.get("paused"))
        self._reply(HTTPStatus.OK, "application/octet-stream", _encode_state(view))

    def _authorized_path(self) -> str | None:
        """Return the path after the token, or None after answering with a refusal or a redirect.

        A foreign Host header is refused as DNS rebinding, and a foreign Origin header as a request from another site.
        """
        token, slash, name = self.path.partition("?")[0].removeprefix("/").partition("/")
        host = self.headers.get("Host", "")
        local = host.partition(":")[0] in ("127.0.0.1", "localhost")
        if any(origin != f"http://{host}" for origin in self.headers.get_all("Origin", [])):
            self._reply(HTTPStatus.FORBIDDEN, "text/plain", b"The live view answers only its own page.\n")
        elif not (local and hmac.compare_digest(token.encode(), self.server.token.encode())):
            self._reply(HTTPStatus.FORBIDDEN, "text/plain", b"Open the whole address that oamflow printed.\n")
        elif not slash:
            self._reply(HTTPStatus.FOUND, "text/plain", b"", Location=f"/{token}/")
        else:
            return name
        return None

    def _reply_json(self, status: HTTPStatus, value: Any) -> None:
        self._reply(status, "application/json", to_json(value).encode())

    def _reply(self, status: HTTPStatus, content_type: str, body: bytes, **headers: str) -> None:
        self.send_response(status)
        headers |= {**_HEADERS, "Content-Type": f"{content_type}; charset=utf-8", "Content-Length": str(len(body))}
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)


def _encode_state(state: dict[str, Any]) -> bytes:
    """Encode the state as one line of JSON followed by the raw bytes of its arrays.

    Encoding the arrays as JSON would hold the GIL several times as long.
    """
    array_bytes = bytearray()

    def extract_arrays(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            start = len(array_bytes)
            array_bytes.extend(value.astype(value.dtype.newbyteorder("<"), copy=False).tobytes())
            return {"bytes": [start, len(array_bytes)], "dtype": value.dtype.name, "shape": value.shape}
        if isinstance(value, dict):
            return {key: extract_arrays(item) for key, item in value.items()}
        return [*map(extract_arrays, value)] if isinstance(value, list) else value

    return to_json(extract_arrays(state)).encode() + b"\n" + array_bytes
