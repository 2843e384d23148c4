"""The supervisor's end of a worker on another host."""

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
from oamflow.runtime.cluster.actor import Worker
from oamflow.runtime.cluster.packed_plan import PackedPlan
from oamflow.runtime.cluster.session import START_SECONDS, Host, first_line
from oamflow.runtime.cluster.tunnel import LARGEST_BYTES, Tunnel
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.children import Child
from oamflow.runtime.supervision.control_pipe import ControlPipe

_ASK_SECONDS = 1.0


class RemoteChild(Child):
    def __init__(self, job: worker.Job, host: Host) -> None:
        super().__init__(job.place.names)
        self._host, self._silence, self._keys, self._tunnel = host, job.options.silence, Keys.new(), Tunnel()
        self.key, self.channel = uuid.uuid4().hex, ControlPipe(self._tunnel.connection)
        self._endpoint = self._problem = ""
        self._killed = False
        packed = PackedPlan.pack(job.plan)
        self._actor: Any = ray.remote(Worker).options(**host.pinned, lifetime="detached").remote()
        listening = self._actor.listen.remote(replace(job, plan=packed.plan), packed, host.address, self._keys.public)
        self._thread = threading.Thread(target=self._talk, args=(listening,), daemon=True)
        self._thread.start()

    def _talk(self, listening: Any) -> None:
        try:
            self._endpoint, public_key = self._await(listening)
            self._running = self._actor.run.remote()
            caller = ClientConnection(self._endpoint, self._keys, public_key, self._silence, LARGEST_BYTES)
        except (OSError, ValueError, ray.exceptions.RayError) as error:
            self._problem = f"it cannot start on {self._host}: {first_line(error)}"
            self._tunnel.abandon()
        else:
            self._tunnel.relay(caller, time.monotonic() + self._silence)

    def _await(self, listening: Any) -> tuple[str, bytes]:
        deadline = time.monotonic() + START_SECONDS
        while not ray.wait([listening], timeout=0.1)[0]:
            if self._killed or time.monotonic() > deadline:
                raise ValueError(f"Ray had not started it after {START_SECONDS:g} s")
        answer: tuple[str, bytes] | str = ray.get(listening)
        if isinstance(answer, str):
            raise ValueError(answer)
        return answer

    def fate(self) -> str:
        """A host's kernel still takes calls for a process that is frozen, and refuses them for one that is dead."""
        if self._problem:
            return self._problem
        if not self.said - {"gone"}:
            return f"cannot connect to it at {self._endpoint}; is a firewall between here and {self._host}?"
        address, _, port = self._endpoint.removeprefix("tcp://").rpartition(":")
        try:
            socket.create_connection((address.strip("[]"), int(port)), _ASK_SECONDS).close()
        except (ConnectionRefusedError, ConnectionResetError):
            return f"its process on {self._host} has died{self._cause()}"
        except OSError:
            return f"its host {self._host} is lost: it has not answered for {self._silence:g} s"
        return f"its process on {self._host} is frozen or was cut off: it has not answered for {self._silence:g} s"

    def _cause(self) -> str:
        try:
            ray.get(self._running, timeout=_ASK_SECONDS)
        except ray.exceptions.OutOfMemoryError:
            return ": Ray killed it when the host ran low on memory"
        except ray.exceptions.RayError as error:
            return ", as has Ray there" if "node has died" in str(error) or "node was terminated" in str(error) else ""
        return ""

    def kill(self) -> None:
        self._killed = True
        self._tunnel.close()
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(self._actor)

    def join(self) -> None:
        self.channel.connection.close()
        self._thread.join()
