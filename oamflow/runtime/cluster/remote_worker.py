"""The supervisor's handle on a worker that runs on another host."""

import contextlib
import socket
import threading
import time
import uuid
from dataclasses import replace
from typing import Any

import ray

from oamflow.net.connection import ClientConnection
from oamflow.net.keys import Keys
from oamflow.runtime.cluster.actor import WorkerActor
from oamflow.runtime.cluster.packed_plan import PackedPlan
from oamflow.runtime.cluster.session import START_SECONDS, Host, first_line
from oamflow.runtime.cluster.tunnel import MAX_MESSAGE_BYTES, Tunnel
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.control_pipe import ControlPipe

_PROBE_SECONDS = 1.0


class RemoteWorker:
    """Starts a job on a host, as a Ray actor. It has the methods of a `ChildProcess`, and `key` in place of a pid."""

    def __init__(self, job: worker.Job, host: Host) -> None:
        self._host, self._silence, self._keys, self._tunnel = host, job.options.silence, Keys.new(), Tunnel()
        self.key, self.pipe = uuid.uuid4().hex, ControlPipe(self._tunnel.connection)
        self._endpoint = self._start_error = ""
        self._killed = False
        packed = PackedPlan.pack(job.plan)
        self._actor: Any = ray.remote(WorkerActor).options(**host.ray_options, lifetime="detached").remote()
        listening = self._actor.listen.remote(replace(job, plan=packed.plan), packed, host.address, self._keys.public)
        self._thread = threading.Thread(target=self._connect_and_relay, args=(listening,), daemon=True)
        self._thread.start()

    def _connect_and_relay(self, listening: Any) -> None:
        try:
            self._endpoint, public_key = self._wait_until_listening(listening)
            self._running = self._actor.run.remote()
            client = ClientConnection(self._endpoint, self._keys, public_key, self._silence, MAX_MESSAGE_BYTES)
        except (OSError, ValueError, ray.exceptions.RayError) as error:
            self._start_error = f"it cannot start on {self._host}: {first_line(error)}"
            self._tunnel.abandon()
        else:
            self._tunnel.relay(client, time.monotonic() + self._silence)

    def _wait_until_listening(self, listening: Any) -> tuple[str, bytes]:
        deadline = time.monotonic() + START_SECONDS
        while not ray.wait([listening], timeout=0.1)[0]:
            if self._killed or time.monotonic() > deadline:
                raise ValueError(f"Ray had not started it after {START_SECONDS:g} s")
        answer: tuple[str, bytes] | str = ray.get(listening)
        if isinstance(answer, str):
            raise ValueError(answer)
        return answer

    def has_exited(self) -> bool:
        """Return False, since the pipe always closes when a remote worker is lost."""
        return False

    def is_suspended(self) -> bool:
        """Return False, since a remote worker that is frozen is lost after `silence`."""
        return False

    def describe_exit(self) -> str:
        """Return why the pipe has closed: the worker could not start, has died or is frozen, or its host is lost.

        A trial connection tells the last three apart. A host accepts it for a frozen process and refuses it for a dead
        one, and a lost host does not answer.
        """
        if self._start_error:
            return self._start_error
        if not self._tunnel.has_received:
            return f"cannot connect to it at {self._endpoint}; is a firewall between here and {self._host}?"
        address, _, port = self._endpoint.removeprefix("tcp://").rpartition(":")
        try:
            socket.create_connection((address.strip("[]"), int(port)), _PROBE_SECONDS).close()
        except (ConnectionRefusedError, ConnectionResetError):
            return f"its process on {self._host} has died{self._cause_of_death()}"
        except OSError:
            return f"its host {self._host} is lost: it has not answered for {self._silence:g} s"
        return f"its process on {self._host} is frozen or was cut off: it has not answered for {self._silence:g} s"

    def _cause_of_death(self) -> str:
        try:
            ray.get(self._running, timeout=_PROBE_SECONDS)
        except ray.exceptions.OutOfMemoryError:
            return ": Ray killed it when the host ran low on memory"
        except ray.exceptions.RayError as error:
            return ", as has Ray there" if "node has died" in str(error) or "node was terminated" in str(error) else ""
        return ""

    def kill(self) -> None:
        """Close the connection, and have Ray kill the actor."""
        self._killed = True
        self._tunnel.close()
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(self._actor)

    def reap(self) -> None:
        """Close the pipe, and wait for the thread that relays it."""
        self.pipe.connection.close()
        self._thread.join()
