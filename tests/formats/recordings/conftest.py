import pytest


@pytest.fixture
def path(tmp_path):
    """A file with no suffix, so that its format has to be recognised from its content."""
    return tmp_path / "recording"
