"""Connect to the Ray cluster that this machine is in, and look up and check its hosts."""

import contextlib
import logging
import os
import socket
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from oamflow.core.errors import FlowgraphError, needs_extra, unknown
from oamflow.runtime.cluster.identity import identity

os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
os.environ.setdefault("RAY_DEDUP_LOGS", "0")
try:
    import ray as ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
except ModuleNotFoundError:
    raise FlowgraphError(f"a run on several hosts {needs_extra('ray', 'ray')}") from None

START_SECONDS = 60.0  # For Ray to start a process on a host, and for that to import oamflow.
_CONNECT_SECONDS = 5.0
_CLUSTER_VARIABLE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"


@dataclass(frozen=True)
class Host:
    """One node of the cluster: Ray's id for it, its IP address, its host name and the cores that it offers."""

    id: str
    address: str
    name: str
    cores: int

    def __str__(self) -> str:
        return f"{self.name} ({self.address})"

    @property
    def ray_options(self) -> dict[str, Any]:
        """The options that put a Ray task or actor on this host. It claims no core, so it never waits for one."""
        return {"num_cpus": 0, "scheduling_strategy": NodeAffinitySchedulingStrategy(self.id, soft=False)}


@contextlib.contextmanager
def connected(relay_output: bool = True) -> Iterator[None]:
    """Stay connected to Ray within the `with` block, by the caller's connection if it has one.

    It never starts a cluster. With `relay_output`, what remote processes print is shown here.
    """
    if ray.is_initialized():
        yield
        return
    try:
        ray.init(_head_address(), logging_level=logging.ERROR, log_to_driver=relay_output)
    except Exception as error:
        ray.shutdown()
        raise FlowgraphError(f"cannot join the Ray cluster: {first_line(error)}{_platform_advice()}") from None
    try:
        yield
    finally:
        ray.shutdown()


def _head_address() -> str:
    """Return the HOST:PORT of the cluster's head, once it has answered. Ray would retry a dead one for minutes."""
    address = os.environ.get("RAY_ADDRESS") or "auto"
    if "://" in address:
        raise ValueError(f"RAY_ADDRESS should be the head's HOST:PORT, not {address}")
    try:
        found = ray._private.services.canonicalize_bootstrap_address(address)
    except ConnectionError:
        found = None
    if not found:
        raise ValueError("this machine is in none; run `ray start` here first")
    host, _, port = found.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        raise ValueError(f"its head at {found} does not answer: {error.strerror or error}") from None
    return str(found)


def _platform_advice() -> str:
    """Return advice to end an error with on Windows and macOS, where Ray joins a cluster only if a variable is set."""
    if sys.platform not in ("win32", "darwin") or os.environ.get(_CLUSTER_VARIABLE, "").lower() in ("1", "true"):
        return ""
    return f" (on Windows and macOS, set {_CLUSTER_VARIABLE}=1 for `ray start` and for oamflow)"


def live_hosts() -> list[Host]:
    """Return the hosts that are in the cluster now."""
    return [
        Host(
            node["NodeID"],
            node["NodeManagerAddress"],
            node["NodeManagerHostname"],
            int(node["Resources"].get("CPU", 0)),
        )
        for node in ray.nodes()
        if node["Alive"]
    ]


def find_host(name: str, hosts: Sequence[Host]) -> Host:
    """Return the host with this address, or this name with or without its domain. Raises ValueError otherwise."""
    found = [
        each for each in hosts if name.lower() in (each.address, each.name.lower(), each.name.lower().split(".")[0])
    ]
    if not found:
        known = [word for each in hosts for word in (each.name, each.address)]
        raise ValueError(unknown("host", name, known) + _platform_advice())
    if len({each.address for each in found}) > 1:
        raise ValueError(f"{name!r} names {' and '.join(map(str, found))}; give the address")
    return found[0]


def check_installations(hosts: Sequence[Host]) -> None:
    """Raise FlowgraphError unless each host can load oamflow, with the same version and source as this one."""

    def report() -> tuple[str, str] | str:  # Ray sends its code, so it runs even where oamflow is missing.
        import importlib

        try:
            return tuple(importlib.import_module("oamflow.runtime.cluster.identity").identity())
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    ours, task = identity(), ray.remote(report)
    for host, answer in [(host, task.options(**host.ray_options).remote()) for host in hosts]:
        try:
            theirs = ray.get(answer, timeout=START_SECONDS)
        except ray.exceptions.RayError as error:
            raise FlowgraphError(f"the host {host} cannot start a process: {first_line(error)}") from None
        if isinstance(theirs, str):
            raise FlowgraphError(
                f"the host {host} cannot load oamflow {ours[0]}; install it beside Ray there ({theirs})"
            )
        if theirs != ours:
            there, here = (f"{version} (source {digest})" for version, digest in (theirs, ours))
            raise FlowgraphError(f"the host {host} has oamflow {there}, and this one {here}; install the same on both")


def first_line(error: BaseException) -> str:
    """Return the first line of an error's message, since Ray's messages have many lines."""
    return str(error).strip().partition("\n")[0]


def own_address() -> str:
    """Return this host's IP address, as Ray knows it."""
    return str(ray.util.get_node_ip_address())
