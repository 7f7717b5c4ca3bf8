"""Compiles forms, whatever an earlier or a simultaneous job has left in the cache.

FFCx claims an entry of its cache by creating the C file, and marks it when it is built. An entry
that is claimed and not marked may be dead or in the making, perhaps on another machine, and
nothing tells which. So it is neither awaited nor touched. The form is built in a private folder
instead, which one rename turns into a spare entry for all later jobs.
"""

import logging
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from dolfinx import fem
from ffcx.codegeneration import jit

from ..model.lookup import lookups_in

_ABANDONED_AFTER = 24 * 3600.0
_LOOK_UP = jit.get_cached_module
_COMPILERS = {name: getattr(jit, name) for name in ("compile_forms", "compile_expressions")}


def compile_form(form: Any, **options: Any) -> Any:
    """`dolfinx.fem.form`, proof against unfinished entries in the cache.

    Any measured data in it keep the values that they have now.
    """
    if any(lookups_in(integral.integrand()) for integral in form.integrals()):
        from .evaluation import with_data_at_quadrature_points  # It imports this module.

        form = with_data_at_quadrature_points(form)
    with compiling():
        return fem.form(form, **options)


def compile_expression(expression: Any, points: Any, **options: Any) -> fem.Expression:
    """`dolfinx.fem.Expression`, proof against unfinished entries in the cache."""
    with compiling():
        return fem.Expression(expression, points, **options)


@contextmanager
def compiling() -> Iterator[None]:
    """Give the same protection to all that DOLFINx compiles in the block."""
    guarded: dict[str, Any] = {name: partial(_compile, f) for name, f in _COMPILERS.items()}
    guarded["get_cached_module"] = _look_up
    before = {name: getattr(jit, name) for name in guarded}
    handlers = logging.root.handlers.copy()
    try:
        vars(jit).update(guarded)
        yield
    finally:
        vars(jit).update(before)
        logging.root.handlers = handlers  # FFCx does not give them back if it is interrupted.


class _UnusableError(Exception):
    """The entry of the cache that the argument names can be neither loaded nor claimed."""


def _look_up(name: str, objects: list[str], cache: Path, timeout: int) -> tuple[Any, Any]:
    if (cache / f"{name}.c").exists() != (cache / f"{name}.c.cached").exists():
        raise _UnusableError(name)
    try:
        return _LOOK_UP(name, objects, cache, 1)
    except (TimeoutError, ImportError) as error:  # Just claimed by another, or partly purged.
        raise _UnusableError(name) from error


def _compile(compiler: Callable[..., Any], *objects: Any, cache_dir: Path, **options: Any) -> Any:
    def build(folder: Path) -> Any:
        return compiler(*objects, cache_dir=folder, **options)

    try:
        return build(cache_dir)
    except _UnusableError as error:
        spare = cache_dir / "spare" / str(error)
    if any(spare.glob("*.c.cached")):
        with suppress(_UnusableError):
            return build(spare)
    if spare.exists() and not _is_whole(spare):
        shutil.rmtree(spare, ignore_errors=True)
    _remove_abandoned_drafts(spare.parent)
    draft = spare.with_name(f"draft-{uuid.uuid4().hex}")
    try:
        compiled = build(draft)
        with suppress(OSError):  # Another job was quicker.
            draft.rename(spare)
        return compiled
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_whole(entry: Path) -> bool:
    """Scratch file systems purge old files one by one."""
    return all(any(entry.glob(pattern)) for pattern in ("*.c", "*.so", "*.c.cached"))


def _remove_abandoned_drafts(folder: Path) -> None:
    for draft in folder.glob("draft-*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(draft)
