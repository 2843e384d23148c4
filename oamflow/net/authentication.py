"""Decide which clients may connect to a socket: by CURVE key between hosts, and by password on loopback."""

import contextlib
import hmac
import secrets
import threading
from collections.abc import Callable, Iterable

import zmq
from zmq.utils import z85

from oamflow.net.keys import Keys
from oamflow.net.sockets import Context, Socket

_ADMISSION_SECONDS = 10.0
_DOMAIN = b"oamflow"
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"


class CurveAuthenticator:
    """Encrypts the sockets of one context with CURVE, and admits only the clients whose public keys it is given.

    CURVE alone would admit any client that knows the server's public key. If `keys` is None, nothing is encrypted and
    every client is admitted.
    """

    def __init__(self, context: Context, keys: Keys | None) -> None:
        self.keys = keys
        self._context = context
        self._admitted: frozenset[bytes] = frozenset()
        self._decided = threading.Event()
        self._handler: threading.Thread | None = None

    def admit(self, public_keys: Iterable[bytes]) -> None:
        """Set the clients that may connect. One that connects sooner waits up to 10 s for this call."""
        self._admitted = frozenset(public_keys)
        self._decided.set()

    def secure_server(self, socket: Socket) -> None:
        """Make a socket a CURVE server. Call this before it binds."""
        if not self.keys:
            return
        if not self._handler:
            self._handler = _start_zap_handler(self._context, self._admits)
        socket.curve_secretkey, socket.curve_server = self.keys.secret, True
        socket.zap_domain = _DOMAIN

    def secure_client(self, socket: Socket, server_key: bytes | None) -> None:
        """Make a socket a CURVE client of the server with this public key. Call this before it connects."""
        if self.keys and server_key:
            socket.curve_secretkey, socket.curve_publickey = self.keys.secret, self.keys.public
            socket.curve_serverkey = server_key

    def close(self) -> None:
        """Stop waiting for `admit`, so that the context can be terminated."""
        self._decided.set()

    def _admits(self, mechanism: bytes, credentials: list[bytes]) -> bool:
        self._decided.wait(_ADMISSION_SECONDS)
        return mechanism == b"CURVE" and z85.encode(credentials[0]) in self._admitted


class PasswordAuthenticator:
    """Admits to the sockets of one context only the clients that give its random `password`.

    It is for TCP on loopback, which every user of the host can reach. The password is checked once for each connection
    (ZeroMQ's PLAIN mechanism). Nothing is encrypted: only an administrator can read loopback traffic, and CURVE would
    cost two thirds of the throughput.
    """

    def __init__(self, context: Context) -> None:
        self.password = secrets.token_urlsafe().encode()
        _start_zap_handler(context, self._admits)

    def secure_server(self, socket: Socket) -> None:
        """Make a socket ask its clients for the password. Call this before it binds."""
        socket.plain_server, socket.zap_domain = True, _DOMAIN
        socket.handshake_ivl = 0  # No limit: a block that is opening may keep the interpreter from answering.

    def secure_client(self, socket: Socket, server_password: bytes) -> None:
        """Make a socket give the server's password. Call this before it connects."""
        socket.plain_username, socket.plain_password = _DOMAIN, server_password
        socket.handshake_ivl = 0
        socket.reconnect_ivl = -1  # If the server dies, anyone may take its port, and would be sent the password.

    def _admits(self, mechanism: bytes, credentials: list[bytes]) -> bool:
        return mechanism == b"PLAIN" and hmac.compare_digest(credentials[1], self.password)


def _start_zap_handler(context: Context, admits: Callable[[bytes, list[bytes]], bool]) -> threading.Thread:
    """Start a thread that asks `admits(mechanism, credentials)` about each client, until the context is terminated.

    The thread answers ZeroMQ's authentication requests (ZAP, RFC 27), and a context can have only one. pyzmq's own
    authenticator needs an asyncio loop that can watch sockets, and the default loop on Windows cannot.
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
