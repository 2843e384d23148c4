import os
import shutil
from pathlib import Path

import pytest
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st

from oamflow.net import keys

STORED = Path(__file__).parent / "version_1/example.txt"  # It guards nothing.
PAIR = zmq.auth.load_certificate(STORED)


def load(path, raw):
    path.write_bytes(raw)
    found = keys.load(path, lambda warning: None)
    return found.public, found.secret


def test_keygen_writes_a_private_certificate_and_never_over_another(shell):
    assert shell("keygen").returncode == 0
    pair = zmq.auth.load_certificate(path := shell.cwd / "link.key")
    again = shell("keygen")
    assert again.returncode == 2 and "exists already" in again.stderr
    assert keys.load(path, pytest.fail) == keys.Keys(*pair) != keys.Keys(*PAIR)
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stored_key_is_read_however_it_was_saved(tmp_path, encoding):
    assert load(tmp_path / "k", STORED.read_text().replace("\n", "\r\n").encode(encoding)) == PAIR


def test_pyzmqs_own_certificates_are_read_and_a_public_one_is_refused(tmp_path):
    public, secret = map(Path, zmq.auth.create_certificates(tmp_path, "mine"))
    assert load(tmp_path / "k", secret.read_bytes()) == zmq.auth.load_certificate(secret)
    with pytest.raises(ValueError, match="holds no secret key"):
        load(tmp_path / "k", public.read_bytes())


def test_a_later_version_is_refused(tmp_path):
    with pytest.raises(ValueError, match="key of version 2"):
        load(tmp_path / "k", STORED.read_bytes().replace(b'"1"', b'"2"'))


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
def test_a_key_that_others_can_read_is_warned_of(tmp_path):
    (path := Path(shutil.copy(STORED, tmp_path))).chmod(0o644)
    keys.load(path, (warnings := []).append)
    assert "chmod 600" in warnings[0]


@given(st.integers(0, 260), st.binary(max_size=5))
def test_damage_gives_the_same_public_key_or_a_clear_error(tmp_path_factory, at, junk):
    raw = STORED.read_bytes()
    try:
        assert load(tmp_path_factory.getbasetemp() / "damaged", raw[:at] + junk + raw[at + 1 :])[0] == PAIR[0]
    except ValueError as error:
        assert "damaged" in str(error)  # Its name.
