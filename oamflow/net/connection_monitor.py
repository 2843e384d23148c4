"""Follow the state of a socket's outgoing connection."""

import zmq

from oamflow.net.silence import SilenceTimer
from oamflow.net.sockets import Socket, SocketEvents

_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED


class ConnectionMonitor(SocketEvents):
    """The state of a socket's connection to `endpoint`, as of the last `update`. Create it before the socket connects.

    A connection whose other end shows no sign of life for `silence` seconds counts as lost.
    """

    def __init__(self, socket: Socket, endpoint: str, silence: float) -> None:
        super().__init__(socket, _EVENTS)
        self.established = False  # The handshake has succeeded.
        self.lost = False  # It was established, and has since closed or gone silent.
        self.rejected = False  # On the last attempt, something answered and disconnected during the handshake.
        self.unanswered = False  # On the last attempt, nothing accepted the connection.
        self._timer = SilenceTimer(socket, endpoint, silence)

    def update(self) -> None:
        """Bring the state up to date, without waiting."""
        for event, value in self.read():
            if event == zmq.EVENT_CONNECTED:
                self._timer.start(value)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.established = True
            elif self.established:
                self.lost = True
            else:
                self.unanswered = event == zmq.EVENT_CLOSED
                self.rejected = not self.unanswered
        self.lost = self.lost or (self.established and self._timer.expired())
