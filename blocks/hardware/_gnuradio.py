"""The parameters that have to match a gr-zeromq block's, for both directions."""

import math
from typing import Literal, TypeAlias

import numpy as np

from oamflow import Block, Field
from oamflow.devices.address import parse_address
from oamflow.devices.zeromq import SCHEMES
from oamflow.formats.gnuradio.messages import MessageFormat

Sample: TypeAlias = Literal["uint8", "int8", "int16", "int32", "float32", "float64", "complex64"]


class GnuRadioBlock(Block):
    """The parameters that `gnuradio_source` and `gnuradio_sink` share."""

    address: str = Field(description="`HOST:PORT`, `tcp://HOST:PORT` or `ipc://PATH`.")
    vlen: int | None = Field(None, ge=1, description="GNU Radio's Vector Length. By default a whole frame.")
    tags: bool = Field(False, description="Whether GNU Radio's block has Pass Tags on.")
    key: str = Field("", description="The Key of GNU Radio's PUB or SUB stream block.")
    pdu: bool = Field(False, description="PDUs, for GNU Radio's message blocks, in place of a stream.")

    def _message_format(self, socket: str, bind: bool, sample: str, shape: tuple[int, ...]) -> MessageFormat:
        """Check the parameters for this socket, and return the format of messages that hold such frames."""
        self._address = parse_address(self.address, SCHEMES)
        if self.key and (socket in ("push", "pull") or self.pdu):
            raise ValueError("only PUB and SUB streams have a `key`")
        if self._address.host_or_path == "*" and not bind:
            raise ValueError("the host * can only be bound; name GNU Radio's host, such as 127.0.0.1, or set `bind`")
        return MessageFormat(np.dtype(sample), shape, self.vlen or math.prod(shape), self.tags, self.pdu)
