"""A ZeroMQ socket whose peer is another program."""

import contextlib
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from oamflow.devices.address import Address

SCHEMES = ("tcp", "ipc")
_WAIT_MS = 50
_MAX_MESSAGE_BYTES = 2**29
_QUEUE_BYTES = 64 * 2**20
_GREETED, _CUT_SHORT = zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_PARTNERS = {"pull": "PUSH", "sub": "PUB", "push": "PULL", "pub": "SUB"}


class ZeroMqPeer:
    """`role` is "pull", "sub", "push" or "pub". `size` is that of a usual message, to bound the queue in bytes."""

    def __init__(self, address: Address, role: str, bind: bool, key: bytes, size: int) -> None:
        self.address, self._role, self._key = address, role, key
        self._context = zmq.Context()  # Its own, since one made before a fork is dead after it.
        # XPUB is a PUB that hears of its subscribers, so that none misses the start.
        self._socket = socket = self._context.socket(zmq.XPUB if role == "pub" else zmq.SocketType[role.upper()])
        socket.hwm = min(1000, max(4, _QUEUE_BYTES // size))
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, _WAIT_MS, _WAIT_MS
        socket.maxmsgsize, socket.ipv6 = _MAX_MESSAGE_BYTES, ":" in address.host_or_path
        if role == "pub":
            socket.xpub_nodrop = True
        if role == "push":
            socket.immediate = True  # Or frames would count as sent while nobody is there.
        if role == "sub":
            socket.subscribe(key)
        self._monitor = socket.get_monitor_socket(_GREETED | _CUT_SHORT | zmq.EVENT_DISCONNECTED)
        self._topics: set[bytes] = set()
        self.has_keyless_subscriber = False  # Whether one has asked for every message, whatever its key.
        self._connections = self._connected = self._event = 0
        self._answered = self._refused = False
        try:
            (socket.bind if bind else socket.connect)(str(address).replace("://localhost:", "://127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close(0)
            cause = zmq.strerror(error.errno or 0)
            raise OSError(error.errno, f"{address}: cannot {'bind' if bind else 'connect'}: {cause}") from None

    @property
    def disconnected(self) -> bool:
        """Whether there has been a peer, and now is none."""
        self._watch()
        return self._connections > 0 and not self._connected

    def receive(self, limit: int) -> list[list[bytes]]:
        """The messages that have come, up to about `limit` bytes, or none after a short wait."""
        messages: list[list[bytes]] = []
        with contextlib.suppress(zmq.Again):
            while limit > 0:
                messages.append(self._socket.recv_multipart(zmq.NOBLOCK if messages else 0))
                limit -= sum(map(len, messages[-1])) + 64
        return messages

    def send(self, message: bytes) -> bool:
        """Say whether it went within a short wait."""
        if self._role == "pub" and not self._subscribed():
            return False
        try:
            self._socket.send_multipart([self._key, message] if self._key else [message])
        except zmq.Again:
            return False
        return True

    def describe_silence(self) -> str:
        """Why nothing is passing."""
        self._watch()
        partner = f"{_PARTNERS[self._role]} {'sink' if self._role in ('pull', 'sub') else 'source'}"
        if self._answered and not self._connections:
            return f"what is at {self.address} is not a ZeroMQ {partner}; check `socket`"
        if not self._connected:
            return (
                f"the {partner} has left {self.address}" if self._connections else f"no {partner} is at {self.address}"
            )
        if self._role == "pub" and not self._subscribed():
            return f"the {partner} at {self.address} wants another `key`"
        if self._role == "sub" and self._key:
            return f"the {partner} at {self.address} is silent, or has another `key`"
        return f"the {partner} at {self.address} is {'silent' if self._role in ('pull', 'sub') else 'not reading'}"

    @property
    def wrong_socket_type(self) -> bool:
        """Whether the other end is a ZeroMQ socket of a type that does not go with this one."""
        self._watch()
        return self._refused and not self._connections

    def close(self, seconds: float | None) -> bool:
        """Wait so long for what was sent to leave, and say whether it did."""
        started = time.monotonic()
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(-1 if seconds is None else int(min(seconds, 2e6) * 1000))
        self._context.term()
        return seconds is None or time.monotonic() - started < seconds * 0.99

    def _watch(self) -> None:
        while self._monitor.poll(0):
            before, self._event = self._event, recv_monitor_message(self._monitor)["event"]
            self._answered = True
            if self._event == _GREETED:
                self._connections += 1
                self._connected += 1
            elif _CUT_SHORT not in (before, self._event):  # That is a tunnel with nothing behind it yet, or a stranger.
                self._refused |= not self._connected
                self._connected = max(0, self._connected - 1)

    def _subscribed(self) -> bool:
        def wanted() -> bool:
            return any(self._key.startswith(topic) for topic in self._topics)

        while self._socket.poll(0 if wanted() else _WAIT_MS):
            notice = self._socket.recv()
            (self._topics.add if notice[:1] == b"\x01" else self._topics.discard)(notice[1:])
            self.has_keyless_subscriber |= b"" in self._topics
        return wanted()
