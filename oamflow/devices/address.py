"""Parse addresses such as `HOST:PORT`, `udp://HOST:PORT` and `serial://COM3`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from oamflow.core.errors import brief

_FORMS = {"tcp": "HOST:PORT", "udp": "udp://HOST:PORT", "serial": "serial://PORT"}
_HOST_AND_PORT = re.compile(r"(?:\[(?P<six>[0-9a-fA-F:.]+(?:%\w+)?)\]|(?P<name>\*|[\w.-]{1,253})):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    """A parsed address. For TCP and UDP it has a host and a port, and for other schemes only a path."""

    scheme: str
    host_or_path: str
    port: int | None = None

    def __str__(self) -> str:
        if not self.port:
            return f"{self.scheme}://{self.host_or_path}"
        host = f"[{self.host_or_path}]" if ":" in self.host_or_path else self.host_or_path
        return f"{self.scheme}://{host}:{self.port}"


def parse_address(text: str, schemes: Sequence[str]) -> Address:
    """Parse an address with one of the allowed `schemes`. With no scheme it is TCP. Raise ValueError if it is invalid.

    >>> texts = "localhost:4210", "udp://[::1]:9", "serial://COM3"
    >>> print(*(parse_address(text, ["tcp", "udp", "serial"]) for text in texts))
    tcp://localhost:4210 udp://[::1]:9 serial://COM3
    """
    scheme, separator, rest = text.strip().partition("://")
    scheme, rest = (scheme.lower(), rest) if separator else ("tcp", scheme)
    if scheme in schemes and scheme not in ("tcp", "udp") and rest:
        return Address(scheme, rest)
    if scheme in schemes and (match := _HOST_AND_PORT.fullmatch(rest)):
        if not 0 < int(match["port"]) < 2**16:
            raise ValueError(f"the address {brief(text)} needs a port from 1 to 65535")
        return Address(scheme, match["six"] or match["name"], int(match["port"]))
    forms = [_FORMS.get(name, f"{name}://PATH") for name in schemes]
    raise ValueError(f"cannot read the address {brief(text)}; write {', '.join(forms[:-1])} or {forms[-1]}")
