"""The Ray actor that runs one worker on another host."""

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
from oamflow.runtime.cluster.tunnel import MAX_MESSAGE_BYTES, Tunnel
from oamflow.runtime.supervision import worker
from oamflow.runtime.supervision.control_pipe import ControlPipe
from oamflow.runtime.supervision.thread_limits import one_thread
from oamflow.runtime.transport.worker_sockets import make_socket_folder, remove_socket_folder


class WorkerActor:
    """One worker's process. If the supervisor is killed, it lives on until its blocks have closed, and then exits."""

    def __init__(self) -> None:
        self._startup_timer = threading.Timer(2 * START_SECONDS, os._exit, [1])
        self._startup_timer.start()

    def listen(
        self, job: worker.Job, packed: PackedPlan, address: str, supervisor_key: bytes
    ) -> tuple[str, bytes] | str:
        """Unpack the job, and listen on the IP `address` for the supervisor that has this public key.

        Return the endpoint and this worker's public key, or else an error message.
        """
        try:
            self._job = replace(job, plan=packed.unpack(), parent_pid=os.getppid())
            keys = Keys.new()
            server = ServerConnection(any_port(address), keys, job.options.silence, MAX_MESSAGE_BYTES)
        except Exception as error:
            return explain(error)
        server.authenticator.admit([supervisor_key])
        self._tunnel = Tunnel()
        deadline = time.monotonic() + START_SECONDS
        self._relay = threading.Thread(target=self._tunnel.relay, args=(server, deadline), daemon=True)
        self._relay.start()
        return server.endpoint, keys.public

    def run(self) -> None:
        """Run the job that `listen` was given, and then end the actor."""
        self._startup_timer.cancel()
        job = replace(self._job, socket_folder=make_socket_folder(self._job.options.transport))
        with one_thread():
            worker.run_job(ControlPipe(self._tunnel.connection), job)
        remove_socket_folder(job.socket_folder)
        self._tunnel.close()
        self._relay.join()
        ray.actor.exit_actor()
