"""Addresses such as `HOST:PORT`, `udp://HOST:PORT` and `serial://COM3`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from oamflow.core.errors import brief

_FORMS = {"tcp": "HOST:PORT", "udp": "udp://HOST:PORT", "serial": "serial://PORT"}
_HOST_AND_PORT = re.compile(r"(?:\[(?P<six>[0-9a-fA-F:.]+(?:%\w+)?)\]|(?P<name>\*|[\w.-]{1,253})):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    """`place` is a host, or where there is no port, a path."""

    scheme: str
    place: str
    port: int | None = None

    def __str__(self) -> str:
        host = f"[{self.place}]" if ":" in self.place else self.place
        return f"{self.scheme}://{f'{host}:{self.port}' if self.port else self.place}"


def parse(text: str, schemes: Sequence[str]) -> Address:
    """
    >>> print(parse("localhost:4210", ["tcp"]), parse("udp://[::1]:9", ["udp"]), parse("serial://COM3", ["serial"]))
    tcp://localhost:4210 udp://[::1]:9 serial://COM3
    """
    scheme, marked, rest = text.strip().partition("://")
    scheme, rest = (scheme.lower(), rest) if marked else ("tcp", scheme)
    if scheme in schemes and scheme not in ("tcp", "udp") and rest:
        return Address(scheme, rest)
    if scheme in schemes and (match := _HOST_AND_PORT.fullmatch(rest)):
        if not 0 < int(match["port"]) < 2**16:
            raise ValueError(f"the address {brief(text)} needs a port from 1 to 65535")
        return Address(scheme, match["six"] or match["name"], int(match["port"]))
    forms = [_FORMS.get(each, f"{each}://PATH") for each in schemes]
    raise ValueError(f"cannot read the address {brief(text)}; write {', '.join(forms[:-1])} or {forms[-1]}")
