import os
import signal
import warnings

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")

# Workers and ranks fill the cores, and the threads of a BLAS spin as it loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    """Start MPI before any test file loads DOLFINx, but never where workers would inherit it."""
    if not config.getoption("numprocesses", None):
        import chemotaxis_fenicsx  # noqa: F401

        config.addinivalue_line("filterwarnings", "error::chemotaxis_fenicsx.AccuracyWarning")


def pytest_collection_modifyitems(items):
    """Files that start processes are the long ones. With them first, the workers end together."""

    def place(item):
        return not {"python", "started"} & vars(item.module).keys(), len(item.path.parts)

    items.sort(key=place)


@pytest.fixture
def chemotaxis(tmp_path, monkeypatch, capsys):
    """Runs the command in this process and in a new folder, and returns what it printed."""
    from chemotaxis_fenicsx.cli import main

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
