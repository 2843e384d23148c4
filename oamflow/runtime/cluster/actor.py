"""What Ray runs on another host for one worker."""

import os
import threading
import time
from dataclasses import replace

import ray

from oamflow.core.errors import explain
from oamflow.net.connection import ServerConnection
from oamflow.net.keys import Keys
from oamflow.net.sockets import any_port
from oamflow.runtime.cluster.packed_plan import PackedPlan
from oamflow.runtime.cluster.session import START_SECONDS
from oamflow.runtime.cluster.tunnel import LARGEST_BYTES, Tunnel
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.thread_limits import one_thread
from oamflow.runtime.transport.worker_sockets import make_socket_folder, remove_socket_folder


class Worker:
    """It outlives a supervisor that is killed, for as long as its blocks need to close, and then ends itself."""

    def __init__(self) -> None:
        self._unused = threading.Timer(2 * START_SECONDS, os._exit, [1])
        self._unused.start()

    def listen(self, job: worker.Job, packed: PackedPlan, address: str, supervisor: bytes) -> tuple[str, bytes] | str:
        """Give the endpoint and the public key for the supervisor to call, or what went wrong."""
        try:
            self._job = replace(job, plan=packed.unpack(), parent=os.getppid())
            keys = Keys.new()
            listener = ServerConnection(any_port(address), keys, job.options.silence, LARGEST_BYTES)
        except Exception as error:
            return explain(error)
        listener.authenticator.admit([supervisor])
        self._tunnel = Tunnel()
        deadline = time.monotonic() + START_SECONDS
        self._relay = threading.Thread(target=self._tunnel.relay, args=(listener, deadline), daemon=True)
        self._relay.start()
        return listener.endpoint, keys.public

    def run(self) -> None:
        self._unused.cancel()
        job = replace(self._job, folder=make_socket_folder(self._job.options.transport))
        with one_thread():
            worker.serve(job, self._tunnel.connection)
        remove_socket_folder(job.folder)
        self._tunnel.close()
        self._relay.join()
        ray.actor.exit_actor()
