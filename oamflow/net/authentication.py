"""Set a socket up for a network: who may use it, and how soon a lost peer is noticed."""

import contextlib
import threading
from collections.abc import Callable, Iterable
from typing import TypeAlias

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from oamflow.net.keys import Keys
from oamflow.net.silence import SilenceTimer

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[Socket]"

_ADMISSION_SECONDS = 10.0
_DOMAIN = b"oamflow"
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"


def authenticate(context: Context, admits: Callable[[bytes, list[bytes]], bool]) -> threading.Thread:
    """Start a thread that asks `admits(mechanism, credentials)` about each client, until the context is terminated.

    It answers ZeroMQ's requests (ZAP, RFC 27), and a context can have only one. pyzmq's own authenticator needs an
    asyncio loop that can watch sockets, and the default loop on Windows cannot.
    """
    requests = context.socket(zmq.REP)
    requests.linger = 0
    requests.bind(_ZAP_ENDPOINT)

    def answer() -> None:
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, number, _domain, _address, _identity, mechanism, *credentials = requests.recv_multipart()
                status = b"200" if admits(mechanism, credentials) else b"400"
                requests.send_multipart([version, number, status, b"", b"", b""])

    thread = threading.Thread(target=answer, daemon=True)
    thread.start()
    return thread


class CurveAuthenticator:
    """CURVE for one context's sockets. With no `keys` it lets everyone in.

    CURVE by itself encrypts, but takes any client that knows the server's public key.
    """

    def __init__(self, context: Context, keys: Keys | None) -> None:
        self.keys = keys
        self._context = context
        self._admitted: frozenset[bytes] = frozenset()
        self._decided = threading.Event()
        self._authenticator: threading.Thread | None = None

    def admit(self, public_keys: Iterable[bytes]) -> None:
        """Until this is called, clients wait."""
        self._admitted = frozenset(public_keys)
        self._decided.set()

    def serve(self, socket: Socket) -> None:
        """Call before `bind`."""
        if not self.keys:
            return
        if not self._authenticator:
            self._authenticator = authenticate(self._context, self._admits)
        socket.curve_secretkey, socket.curve_server = self.keys.secret, True
        socket.zap_domain = _DOMAIN

    def call(self, socket: Socket, server: bytes | None) -> None:
        """Call before `connect`, with the server's public key."""
        if self.keys and server:
            socket.curve_secretkey, socket.curve_publickey = self.keys.secret, self.keys.public
            socket.curve_serverkey = server

    def close(self) -> None:
        """Stop waiting for `admit`, so that the context can be terminated."""
        self._decided.set()

    def _admits(self, mechanism: bytes, credentials: list[bytes]) -> bool:
        self._decided.wait(_ADMISSION_SECONDS)
        return mechanism == b"CURVE" and z85.encode(credentials[0]) in self._admitted


class ConnectionMonitor:
    """What has become of a socket's outgoing connection. Make it before `connect`."""

    def __init__(self, socket: Socket, address: str, silence: float) -> None:
        self.greeted = False  # The handshake succeeded.
        self.broken = False  # And then the connection went, or was silent for `silence` seconds.
        self.turned_away = False  # Something answered, and hung up before that.
        self.unanswered = False
        self._socket, self._timer = socket, SilenceTimer(socket, address, silence)
        self.events = socket.get_monitor_socket(
            zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED
        )

    def update(self) -> "ConnectionMonitor":
        while self.events.poll(0):
            news = recv_monitor_message(self.events)
            if (event := news["event"]) == zmq.EVENT_CONNECTED:
                self._timer.start(news["value"])
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.greeted = True
            elif self.greeted:
                self.broken = True
            else:
                self.unanswered = event == zmq.EVENT_CLOSED
                self.turned_away = not self.unanswered
        self.broken = self.broken or (self.greeted and self._timer.expired())
        return self

    def close(self) -> None:
        self._socket.disable_monitor()
        self.events.close(0)
