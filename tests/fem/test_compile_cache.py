"""No state of the cache of forms stops a job, and no job holds up the next."""

import logging
import os
import signal
import time

from mpi4py import MPI

import cffi
import dolfinx.jit
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import LIMIT, python, started
from problems import simulation

from chemotaxis_fenicsx.fem.jit import compile_expression, compile_form

INTEGRAL = """
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
{}
line = mesh.create_unit_interval(MPI.COMM_WORLD, 4)
form = compile_form(ufl.SpatialCoordinate(line)[0] ** 2 * ufl.dx)
assert abs(line.comm.allreduce(fem.assemble_scalar(form)) - 1 / 3) < 1e-14
"""
OURS = INTEGRAL.format("from chemotaxis_fenicsx.fem.jit import compile_form")
LINE = mesh.create_unit_interval(MPI.COMM_SELF, 4)
SQUARE = ufl.SpatialCoordinate(LINE)[0] ** 2


@pytest.fixture
def cache(tmp_path, monkeypatch):
    options = dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS
    monkeypatch.setitem(options, "cache_dir", (tmp_path / "fenics", ""))
    return tmp_path / "fenics"


def with_compiler(cache, script):
    """An environment whose C compiler runs `script` first."""
    compiler = cache.parent / "cc"
    compiler.write_text(f'#!/bin/sh\n{script}\nexec cc "$@"\n')
    compiler.chmod(0o755)
    return {"XDG_CACHE_HOME": str(cache.parent), "CC": str(compiler)}


def integral():
    return fem.assemble_scalar(compile_form(SQUARE * ufl.dx))


@pytest.mark.slow
def test_kills_while_compiling_and_then_linking_do_not_stop_two_ranks(cache, monkeypatch):
    for script in ("kill -9 $PPID; exit", 'case "$*" in *-shared*) kill -9 $PPID; exit; esac'):
        python("-c", OURS, environment=with_compiler(cache, script), status=-signal.SIGKILL)
    python("-c", OURS, environment=with_compiler(cache, ""), ranks=2)
    monkeypatch.setattr(cffi.FFI, "compile", None)  # From now on it is in the cache.
    assert integral() == pytest.approx(1 / 3)


def test_a_compile_that_is_running_is_neither_awaited_nor_harmed(cache):
    busy, go = cache.parent / "busy", cache.parent / "go"
    slow = with_compiler(cache, f"touch {busy}; until [ -e {go} ]; do sleep 0.05; done")
    with started("-c", OURS, environment=slow) as other:
        while not busy.exists() and other.poll() is None:
            time.sleep(0.02)
        assert integral() == pytest.approx(1 / 3)
        go.touch()
        assert other.wait(LIMIT) == 0
    assert len(list(cache.rglob("*.c"))) == 1  # Both were after the same entry.


def test_an_expression_compiles_after_ctrl_c(cache, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    handlers, middle = logging.root.handlers.copy(), np.array([[0.5]])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cffi.FFI, "compile", interrupt)
        compile_expression(SQUARE, middle)
    assert logging.root.handlers == handlers
    compile_expression(SQUARE, middle)
    monkeypatch.setattr(cffi.FFI, "compile", None)
    values = compile_expression(SQUARE, middle).eval(LINE, np.arange(4, dtype=np.int32))
    assert sorted(values.ravel()) == pytest.approx(np.array([1, 9, 25, 49]) / 64)


@pytest.mark.parametrize("pattern", ["*.so", "*.cached"])
def test_an_entry_that_is_cut_short_or_partly_purged_is_built_again(cache, monkeypatch, pattern):
    environment = {"XDG_CACHE_HOME": str(cache.parent)}
    python("-c", OURS, environment=environment)
    (file,) = cache.rglob(pattern)
    os.truncate(file, file.stat().st_size // 3) if pattern == "*.so" else file.unlink()
    python("-c", OURS, environment=environment)  # To load half a library is a bus error.
    monkeypatch.setattr(cffi.FFI, "compile", None)
    assert integral() == pytest.approx(1 / 3)


def test_ranks_that_cannot_write_the_cache_compile_in_a_folder_that_they_remove(cache):
    cache.touch()  # Not even root can make a folder under a file.
    (temporary := cache.parent / "temporary").mkdir()
    environment = {"XDG_CACHE_HOME": str(cache.parent), "TMPDIR": str(temporary)}
    python("-c", OURS, environment=environment, ranks=2)
    assert not [*temporary.rglob("*.so")]


def test_a_ritz_projection_needs_no_cache(cache):
    cache.touch()
    sim = simulation(kind="interval", u0=lambda x: 1 + x[0], initial_projection="ritz")
    assert sim.diagnostics()["mass"] == pytest.approx(1.5)


def test_a_missing_compiler_is_named_on_every_rank(cache):
    script = (
        f"import pytest\nwith pytest.raises(OSError, match='needs a C compiler'): exec({OURS!r})"
    )
    environment = {"XDG_CACHE_HOME": str(cache.parent), "CC": str(cache.parent / "absent")}
    python("-c", script, environment=environment, ranks=2)
