"""The base class of the two ends of a link between flowgraphs."""

import ipaddress
import time
from collections.abc import Callable
from pathlib import Path

from oamflow import Block, Duration, Field, format_quantity
from oamflow.devices.address import Address, parse_address
from oamflow.net import keys
from oamflow.net.silence import SILENCE_SECONDS

_QUIET_SECONDS = 3.0


class ZmqLinkBlock(Block):
    """The parameters and the connection steps that `zmq_sink` and `zmq_source` share."""

    address: str = Field(description="Where the source listens: HOST:PORT, or ipc://PATH.")
    key: Path | None = Field(None, description="A file from `oamflow keygen`, the same at both ends.")
    unencrypted: bool = Field(False, description="Do without a `key` beyond loopback. Anyone may then read and send.")
    wait: Duration | None = Field(600.0, gt=0, description="How long to wait for the other end to start.")
    silence: Duration = Field(
        SILENCE_SECONDS,
        ge=1,
        le=3600,
        description="Once connected, fail if the other host does not answer for so long.",
    )

    def _check_link(self) -> Address:
        """Check the address and the choice of encryption, load any key, and return the address."""
        address = parse_address(self.address, ("tcp", "ipc"))
        if self.key and self.unencrypted:
            raise ValueError("give a `key` or `unencrypted`, not both")
        if not (self.key or self.unencrypted or _is_local(address)):
            raise ValueError(
                f"{address} is open to the network; make a `key` with `oamflow keygen` and copy it "
                "to both ends, or set `unencrypted`"
            )
        self._keys = keys.load(self.key, self.context.warn) if self.key else None
        self._endpoint = str(address).replace("://localhost:", "://127.0.0.1:")
        return address

    def _wait_for_peer(self, attempt: Callable[[float], bool], other: str) -> None:
        """Call `attempt(seconds)` until it returns true, or `wait` has passed. `other` names the other end's type."""
        started = time.monotonic()
        while not attempt(0.1):
            self.context.check_cancelled()
            if self.wait and time.monotonic() - started > self.wait:
                raise ValueError(
                    f"no {other} came to {self._endpoint} within the `wait` of {format_quantity(self.wait, Duration)}"
                )
            if time.monotonic() - started > _QUIET_SECONDS:
                self.context.warn(f"waiting for a {other} at {self._endpoint}")


def _is_local(address: Address) -> bool:
    try:
        return (
            address.scheme == "ipc"
            or address.host_or_path == "localhost"
            or ipaddress.ip_address(address.host_or_path).is_loopback
        )
    except ValueError:
        return False
