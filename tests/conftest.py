import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from fastms._cli import main

from .helpers import two_states

os.environ.setdefault("MPLBACKEND", "Agg")
# A shell's background job, and all that it starts, would ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="data.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a folder that holds ponds.csv; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    two_states(states="A,B").to_csv("ponds.csv")

    def run(command, *more):
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), *more])
        return stop.value.code, *capsys.readouterr()

    return run
