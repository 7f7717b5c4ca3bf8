import signal
import warnings

import pytest
from hypothesis import settings

from chemotaxis_fenicsx.cli import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def chemotaxis(tmp_path, monkeypatch, capsys):
    """Runs the command in this process and in a new folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def run(*arguments, status=0):
        with warnings.catch_warnings(action="default"):
            found = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert found == status, printed.err
        assert "Traceback" not in printed.err
        return printed

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
