"""One worker's lanes by TCP on loopback, which every user of the host can reach.

Each worker makes a password, and the supervisor hands it to the others over their pipes. It is checked once for each
connection (ZeroMQ's PLAIN mechanism). Nothing is encrypted: only an administrator can read loopback traffic, and
CURVE would cost two thirds of the throughput.
"""

import hmac
import secrets

from oamflow.net.authentication import Context, Socket, authenticate

_NAME = b"oamflow"


class Loopback:
    """Binds and connects the sockets of one context, and admits only peers that give its `password`."""

    def __init__(self, context: Context) -> None:
        self.password = secrets.token_urlsafe().encode()
        authenticate(context, self._admits)

    def bind(self, socket: Socket) -> None:
        socket.plain_server, socket.zap_domain = True, _NAME
        socket.handshake_ivl = 0  # No limit: a block that is opening may keep the interpreter from answering.
        socket.bind("tcp://127.0.0.1:*")

    def connect(self, socket: Socket, endpoint: str, password: bytes) -> None:
        """`password` is that of the worker that listens at `endpoint`."""
        socket.plain_username, socket.plain_password = _NAME, password
        socket.handshake_ivl = 0
        socket.reconnect_ivl = -1  # If that worker dies, anyone may take its port.
        socket.connect(endpoint)

    def _admits(self, mechanism: bytes, credentials: list[bytes]) -> bool:
        return mechanism == b"PLAIN" and hmac.compare_digest(credentials[1], self.password)
