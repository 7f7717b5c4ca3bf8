"""A job that dies or lingers while it compiles does not hold up the next."""

import logging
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
PLAIN = INTEGRAL.format("compile_form = fem.form")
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


def test_kills_while_compiling_and_then_linking_do_not_stop_two_ranks(cache, monkeypatch):
    for script in ("kill -9 $PPID; exit", 'case "$*" in *-shared*) kill -9 $PPID; exit; esac'):
        python("-c", OURS, environment=with_compiler(cache, script), status=-signal.SIGKILL)
    python("-c", OURS, environment=with_compiler(cache, ""), ranks=2)
    monkeypatch.setattr(cffi.FFI, "compile", None)  # From now on it is in the cache.
    assert integral() == pytest.approx(1 / 3)


def test_a_compile_that_is_running_is_neither_awaited_nor_harmed(cache):
    busy, go = cache.parent / "busy", cache.parent / "go"
    slow = with_compiler(cache, f"touch {busy}; until [ -e {go} ]; do sleep 0.05; done")
    with started("-c", PLAIN, environment=slow) as other:
        while not busy.exists() and other.poll() is None:
            time.sleep(0.02)
        assert integral() == pytest.approx(1 / 3)
        go.touch()
        assert other.wait(LIMIT) == 0
    assert len(list(cache.glob("*.c"))) == 1  # Both were after the same entry.


def test_an_expression_compiles_after_ctrl_c(cache, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    handlers, middle = logging.root.handlers.copy(), np.array([[0.5]])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cffi.FFI, "compile", interrupt)
        compile_expression(SQUARE, middle)
    assert logging.root.handlers == handlers
    values = compile_expression(SQUARE, middle).eval(LINE, np.arange(4, dtype=np.int32))
    assert sorted(values.ravel()) == pytest.approx(np.array([1, 9, 25, 49]) / 64)
