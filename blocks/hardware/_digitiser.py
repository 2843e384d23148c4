"""The parameters that describe a digitiser, for both ends of its link."""

import reprlib
from typing import Literal

from oamflow import Block, Field
from oamflow.devices.address import Address, parse_address
from oamflow.devices.digitiser_links import MAX_DATAGRAM_BYTES, SCHEMES
from oamflow.formats.digitiser.packets import PacketLayout


class DigitiserBlock(Block):
    """The parameters that `digitiser_source` and `digitiser_sink` share."""

    address: str = Field(description="`HOST:PORT`, `udp://HOST:PORT`, `serial://PORT` or `pipe://PATH`.")
    channels: int | None = Field(None, ge=1, le=2**16, description="The samples in a frame as it is sent.")
    sample: Literal["int8", "uint8", "int16", "uint16", "int24", "int32", "uint32", "float32", "float64"] = Field(
        "int16", description="The type of a sample."
    )
    byte_order: Literal["little", "big"] = Field("little", description="The byte order of the samples and the counter.")
    order: list[int] | Literal["forward", "reversed"] = Field(
        "forward", description="The channel, from 0, of each detector round the ring. A list may leave some out."
    )
    frames_per_packet: int = Field(1, ge=1, description="The frames between one header and the next.")
    sync: str | None = Field(None, description="The bytes that start each packet, in hexadecimal, such as `A5 5A`.")
    header: int | None = Field(
        None, ge=0, description="All the bytes before a packet's samples. By default the sync word and the counter."
    )
    trailer: int = Field(0, ge=0, description="The bytes after a packet's samples.")
    counter: Literal["uint8", "uint16", "uint32", "uint64"] | None = Field(
        None, description="The type of a number in each packet that counts up."
    )
    counter_at: int | None = Field(
        None, description="The counter's place in the packet; negative from the end. By default after the sync word."
    )
    counter_step: int = Field(1, ge=1, description="How much the counter rises from one packet to the next.")
    baud: int = Field(115_200, ge=1, le=10**9, description="A serial port's rate, with 8 data bits and no parity.")
    listen: bool = Field(False, description="Over TCP, wait for the other end to connect.")

    def _address_and_layout(self, channels: int) -> tuple[Address, PacketLayout]:
        """Check the parameters, and return the address and the layout of packets with this many channels."""
        address, sync = parse_address(self.address, SCHEMES), _hexadecimal(self.sync or "")
        if not self.counter and (self.counter_at is not None or self.counter_step != 1):
            raise ValueError("`counter_at` and `counter_step` describe a counter; give its type as `counter`")
        if address.host_or_path == "*" and address.scheme == "tcp" and not self.listen:
            raise ValueError("the host * can only be listened on; name the other end's host, or set `listen`")
        width = int(self.counter.removeprefix("uint")) // 8 if self.counter else 0
        at = len(sync) if self.counter_at is None else self.counter_at
        orders = {"forward": None, "reversed": range(channels - 1, -1, -1)}
        layout = PacketLayout(
            channels=channels,
            sample=self.sample,
            big_endian=self.byte_order == "big",
            order=orders[self.order] if isinstance(self.order, str) else self.order,
            frames=self.frames_per_packet,
            sync=sync,
            header=len(sync) + width * (at == len(sync)) if self.header is None else self.header,
            trailer=self.trailer,
            counter_bytes=width,
            counter_at=at,
            counter_step=self.counter_step,
        )
        if address.scheme == "udp" and layout.size > MAX_DATAGRAM_BYTES:
            raise ValueError(f"a packet has {layout.size:,} bytes, and a datagram at most {MAX_DATAGRAM_BYTES:,}")
        return address, layout


def _hexadecimal(text: str) -> bytes:
    try:
        return bytes.fromhex(text.lower().replace("0x", "").replace(",", " "))
    except ValueError:
        raise ValueError(f"`sync` should be bytes in hexadecimal, such as A5 5A, not {reprlib.repr(text)}") from None
