"""Trouble with Numba's cache costs one compilation."""

import errno
import importlib
import os
import sys

import numba
import pytest

from chemotaxis_fenicsx import compiled

SOURCE = """
from chemotaxis_fenicsx.compiled import kernel

@kernel
def scaled(x: float) -> float:
    return {} * x
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "_KERNELS", [])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (path := tmp_path / "small_kernel.py").write_text(SOURCE.format(3))
    monkeypatch.syspath_prepend(tmp_path)
    return path


def new_run():
    """The kernel's value at 2, and whether it came from the cache."""
    kernel = importlib.import_module("small_kernel").scaled
    value = kernel(2.0)
    del sys.modules["small_kernel"]
    return value, bool(kernel.stats.cache_hits)


def with_zeros(data):
    """A block is lost, and what is left still unpickles."""
    start = data.index(b"ELF") + 64
    return data[:start] + bytes(256) + data[start + 256 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        *((suffix, lambda data: b"") for suffix in ("nbi", "nbc")),
        *((suffix, lambda data: data[: len(data) // 2]) for suffix in ("nbi", "nbc")),
        ("nbc", with_zeros),
    ],
)
def test_a_damaged_file_is_replaced(source, suffix, damage):
    assert new_run() == (6, False)
    (file,) = source.parent.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [new_run(), new_run()] == [(6, False), (6, True)]


def test_a_full_disk_neither_stops_a_run_nor_brings_back_old_code(source, monkeypatch):
    def replace(draft, path, replace=os.replace):
        if path.endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(draft, path)

    assert new_run() == (6, False)
    source.write_text(SOURCE.format(10))
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert new_run() == (20, False)
    assert [new_run(), new_run()] == [(20, False), (20, True)]
