"""All the sockets of one worker process, and the poll in which it waits for them."""

import contextlib
import math
import os
import shutil
import socket
import tempfile
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import zmq

from oamflow.net import sockets
from oamflow.net.authentication import PasswordAuthenticator
from oamflow.net.sockets import Context, Socket
from oamflow.runtime.options import Options, TransportName
from oamflow.runtime.scheduling.frame_queue import FrameQueue
from oamflow.runtime.transport.remote_links import RemoteEdges, RemoteLinks
from oamflow.runtime.transport.substream_ends import SubstreamEnd, SubstreamReceiver, SubstreamSender

_POLLIN = int(zmq.POLLIN)
_MAX_FOLDER_BYTES = 88  # A socket's path holds 103 bytes on macOS and 107 on Linux.


class WorkerAddress(NamedTuple):
    """What other workers need in order to connect to one. The supervisor passes it on over the control pipes."""

    endpoints: dict[str, str]  # By substream key.
    public_key: bytes | None  # For substreams from other hosts.
    password: bytes  # For substreams on loopback.


class WorkerSockets:
    """A socket for each of a worker's `incoming` and `outgoing` queues, which are given by substream key.

    Receivers bind and senders connect. Within a host they use socket files in `folder`, or TCP on loopback if that is
    None. `on_connection_lost` is called with an error message when a connection to another host fails.
    """

    def __init__(
        self,
        incoming: Mapping[str, FrameQueue],
        outgoing: Mapping[str, FrameQueue],
        options: Options,
        folder: str | None,
        remote_edges: RemoteEdges | None,
        on_connection_lost: Callable[[str], None],
    ) -> None:
        local_context: Context = zmq.Context()
        remote_context: Context = zmq.Context() if remote_edges else local_context  # One authenticator a context.
        self._folder, self._on_connection_lost = folder, on_connection_lost
        self._loopback = None if folder else PasswordAuthenticator(local_context)
        self._remote = RemoteLinks(remote_context, remote_edges, options) if remote_edges else None

        def end_arguments(key: str, queue: FrameQueue) -> tuple[Context, FrameQueue, bool]:
            if key in (self._remote or ()):
                return remote_context, queue, False
            return local_context, queue, options.transport == "shm" and folder is not None

        self._receivers = {key: SubstreamReceiver(*end_arguments(key, queue)) for key, queue in incoming.items()}
        self._senders = {key: SubstreamSender(*end_arguments(key, queue)) for key, queue in outgoing.items()}
        self._ends: dict[Socket, SubstreamEnd] = {
            end.socket: end for end in (*self._receivers.values(), *self._senders.values())
        }
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._polled: list[tuple[Any, int]] = [(each, _POLLIN) for each in (self._wake_reader.fileno(), *self._ends)]

    @property
    def delivered(self) -> bool:
        """Whether every receiver has acknowledged the end of its stream."""
        return all(sender.queue.closed for sender in self._senders.values())

    def message_counts(self) -> list[int]:
        """Return the numbers of messages sent and received so far."""
        ends = self._ends.values()
        return [sum(end.messages_sent for end in ends), sum(end.messages_received for end in ends)]

    def bind(self) -> WorkerAddress:
        """Listen for each incoming substream, and return what the senders need in order to connect."""
        endpoints = {}
        for key, receiver in self._receivers.items():
            if self._remote and key in self._remote:
                endpoints[key] = self._remote.bind(key, receiver.socket)
            elif self._loopback:
                self._loopback.secure_server(receiver.socket)
                endpoints[key] = sockets.bind(receiver.socket, sockets.any_port("127.0.0.1"))
            else:
                endpoints[key] = sockets.bind(receiver.socket, f"ipc://{self._folder}/{key}")
        public_key = self._remote.public_key if self._remote else None
        return WorkerAddress(endpoints, public_key, self._loopback.password if self._loopback else b"")

    def connect(self, addresses: list[Any]) -> None:
        """Connect each outgoing substream. `addresses` has every worker's `WorkerAddress`, as a plain sequence."""
        workers = [WorkerAddress(*each) for each in addresses]
        receivers = {key: worker for worker in workers for key in worker.endpoints}
        if self._remote:
            self._remote.admit(worker.public_key for worker in workers if worker.public_key)
        for key, sender in self._senders.items():
            endpoints, public_key, password = receivers[key]
            if self._remote and key in self._remote:
                events = self._remote.connect(sender.socket, endpoints[key], public_key, sender.queue.label)
                self._polled.append((events, _POLLIN))
            else:
                if self._loopback:
                    self._loopback.secure_client(sender.socket, password)
                sockets.connect(sender.socket, endpoints[key])

    def acknowledge(self) -> None:
        """Tell each sender how far this worker has got with its frames."""
        for receiver in self._receivers.values():
            receiver.acknowledge()

    def wait(self, seconds: float | None) -> list[tuple[Any, int]]:
        """Sleep until a message comes, `wake` is called or `seconds` pass. Return the sockets to pass to `receive`."""
        seconds = self._remote.limit_wait(seconds) if self._remote else seconds
        ready = zmq.zmq_poll(self._polled, -1 if seconds is None else math.ceil(1000 * seconds))
        return [*ready, *((events, _POLLIN) for events in self._remote.due_for_check())] if self._remote else ready

    def receive(self, ready: list[tuple[Any, int]], everything: bool) -> None:
        """Read one message from each socket that is ready. With `everything`, go on until no message is waiting."""
        while ready:
            for each, _ in ready:
                if each in self._ends:
                    self._ends[each].receive()
                elif isinstance(each, int):
                    self._wake_reader.recv(4096)
                elif self._remote and (problem := self._remote.problem(each)):
                    self._on_connection_lost(problem)
            ready = self.wait(0) if everything else []

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        with contextlib.suppress(BlockingIOError):  # Then earlier calls are still unread, and will end it.
            self._wake_writer.send(b"!")


def make_socket_folder(transport: TransportName) -> str | None:
    """Create a private folder for socket files and return its path, or return None if TCP has to be used."""
    if transport != "tcp" and os.name == "posix" and zmq.has("ipc"):
        for parent in (None, "/tmp"):
            try:
                folder = tempfile.mkdtemp(prefix="oamflow-", dir=parent)
            except OSError:
                continue
            if len(os.fsencode(folder)) <= _MAX_FOLDER_BYTES:
                return folder
            shutil.rmtree(folder)
    return None


def remove_socket_folder(folder: str | None) -> None:
    """Delete a folder from `make_socket_folder`, if it still exists. Sockets that are connected stay connected."""
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
