"""A PUSH, PULL, PUB or SUB socket whose peer is another program, such as GNU Radio."""

import contextlib

import zmq

from oamflow.devices.address import Address
from oamflow.net.sockets import SocketEvents, StandaloneSocket

SCHEMES = ("tcp", "ipc")
_WAIT_MS = 50
_MAX_MESSAGE_BYTES = 2**29
_QUEUE_BYTES = 64 * 2**20
_HANDSHAKE_SUCCEEDED, _HANDSHAKE_ABORTED = zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_PEER_TYPES = {"pull": "PUSH sink", "sub": "PUB sink", "push": "PULL source", "pub": "SUB source"}


class ZeroMqPeer(StandaloneSocket):
    """A socket that exchanges messages with another program, and can say why none is passing.

    `role` is this socket's type: "pull", "sub", "push" or "pub". `key` is the topic of a "pub" or a "sub", or empty.
    `usual_message_bytes` sets how many messages ZeroMQ may queue, so that they come to about 64 MiB.
    """

    def __init__(self, address: Address, role: str, bind: bool, key: bytes, usual_message_bytes: int) -> None:
        # XPUB is a PUB that is told of its subscribers, so it can wait for one before it sends.
        kind = zmq.XPUB if role == "pub" else zmq.SocketType[role.upper()]
        super().__init__(kind, _MAX_MESSAGE_BYTES, min(1000, max(4, _QUEUE_BYTES // usual_message_bytes)))
        self.address, self._role, self._key = address, role, key
        self.socket.rcvtimeo = self.socket.sndtimeo = _WAIT_MS
        if role == "pub":
            self.socket.xpub_nodrop = True
        if role == "push":
            self.socket.immediate = True  # Otherwise frames would count as sent while no peer is connected.
        if role == "sub":
            self.socket.subscribe(key)
        self._events = SocketEvents(self.socket, _HANDSHAKE_SUCCEEDED | _HANDSHAKE_ABORTED | zmq.EVENT_DISCONNECTED)
        self._cleanup.callback(self._events.close)
        self._topics: set[bytes] = set()
        self.has_keyless_subscriber = False  # Whether a subscriber has asked for every message, whatever its key.
        self._peers_so_far = self._peers_now = self._last_event = 0
        self._answered = self._rejected = False
        self._open(str(address), listen=bind)

    @property
    def disconnected(self) -> bool:
        """Whether there has been a peer, and now there is none."""
        self._read_events()
        return self._peers_so_far > 0 and not self._peers_now

    @property
    def wrong_socket_type(self) -> bool:
        """Whether the other end is a ZeroMQ socket of a type that cannot be connected to this one."""
        self._read_events()
        return self._rejected and not self._peers_so_far

    def receive(self, max_bytes: int) -> list[list[bytes]]:
        """Return the waiting messages, each as its parts, up to about `max_bytes`. Wait up to 50 ms for the first."""
        messages: list[list[bytes]] = []
        with contextlib.suppress(zmq.Again):
            while max_bytes > 0:
                messages.append(self.socket.recv_multipart(zmq.NOBLOCK if messages else 0))
                max_bytes -= sum(map(len, messages[-1])) + 64
        return messages

    def send(self, message: bytes) -> bool:
        """Send a message and return True, or return False if no peer can take it after a short wait."""
        if self._role == "pub" and not self._has_subscriber():
            return False
        try:
            self.socket.send_multipart([self._key, message] if self._key else [message])
        except zmq.Again:
            return False
        return True

    def describe_silence(self) -> str:
        """Return the likeliest reason why no message is passing, for an error message."""
        self._read_events()
        peer = _PEER_TYPES[self._role]
        if self._answered and not self._peers_so_far:
            return f"what is at {self.address} is not a ZeroMQ {peer}; check `socket`"
        if not self._peers_now:
            return f"the {peer} has left {self.address}" if self._peers_so_far else f"no {peer} is at {self.address}"
        if self._role == "pub" and not self._has_subscriber():
            return f"the {peer} at {self.address} wants another `key`"
        if self._role == "sub" and self._key:
            return f"the {peer} at {self.address} is silent, or has another `key`"
        return f"the {peer} at {self.address} is {'silent' if self._role in ('pull', 'sub') else 'not reading'}"

    def _read_events(self) -> None:
        for event, _ in self._events.read():
            previous, self._last_event = self._last_event, event
            self._answered = True
            if event == _HANDSHAKE_SUCCEEDED:
                self._peers_so_far += 1
                self._peers_now += 1
            # A handshake is aborted by a tunnel with nothing behind it yet, or by a program that is not ZeroMQ.
            elif _HANDSHAKE_ABORTED not in (previous, event):
                self._rejected |= not self._peers_now
                self._peers_now = max(0, self._peers_now - 1)

    def _has_subscriber(self) -> bool:
        """Return whether any subscription matches the key. If none does, wait briefly for one."""

        def matched() -> bool:
            return any(self._key.startswith(topic) for topic in self._topics)

        while self.socket.poll(0 if matched() else _WAIT_MS):
            notice = self.socket.recv()
            (self._topics.add if notice[:1] == b"\x01" else self._topics.discard)(notice[1:])
            self.has_keyless_subscriber |= b"" in self._topics
        return matched()
