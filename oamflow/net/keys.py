"""CURVE key pairs, and the key file that two machines share: a ZeroMQ certificate, which pyzmq and CZMQ read too."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from oamflow.core.encoding import encoding_of
from oamflow.core.outputs import writing

VERSION = 1
_MAX_FILE_BYTES = 2**16
_FILE = """\
# An oamflow key. Whoever has this file can read and write the links that use it.
metadata
    oamflow-key-version = "{version}"
curve
    public-key = "{public}"
    secret-key = "{secret}"
"""


@dataclass(frozen=True)
class Keys:
    """A CURVE key pair. Each key is 40 characters of Z85."""

    public: bytes
    secret: bytes = field(repr=False)

    @staticmethod
    def new() -> "Keys":
        """Generate a random pair."""
        if not zmq.has("curve"):
            raise ValueError("this ZeroMQ was built without CURVE; install pyzmq from a wheel")
        return Keys(*zmq.curve_keypair())


def save(keys: Keys, path: Path) -> None:
    """Write a key file that only its owner can read. Raises FileExistsError rather than replace a file."""
    with writing(path, overwrite=False, permissions=0o600) as file:
        file.write(_FILE.format(version=VERSION, public=keys.public.decode(), secret=keys.secret.decode()).encode())


def load(path: Path, warn: Callable[[str], None]) -> Keys:
    """Read a key file, or raise ValueError if it is not a valid one. `warn` is called if other users can read it."""
    with path.open("rb") as file:
        raw = file.read(_MAX_FILE_BYTES)
    fields = dict(re.findall(r'([\w-]+)\s*=\s*"([^"\r\n]*)"', raw.decode(encoding_of(raw), "replace")))
    if (version := fields.get("oamflow-key-version", str(VERSION))) != str(VERSION):
        raise ValueError(f"{path} is a key of version {version[:20]}; this oamflow reads version {VERSION}")
    if "secret-key" not in fields:
        raise ValueError(f"{path} holds no secret key; make one with `oamflow keygen`")
    keys = Keys(fields.get("public-key", "").encode(), fields["secret-key"].encode())
    if not _belong_together(keys):
        raise ValueError(f"{path} is damaged: its two keys are not a pair; copy it again")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        warn(f"other users can read the key {path}; run chmod 600 on it")
    return keys


def _belong_together(keys: Keys) -> bool:
    try:
        return zmq.curve_public(keys.secret) == keys.public
    except (ValueError, zmq.ZMQError):
        return False
