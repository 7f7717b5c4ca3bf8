"""Numba's cache on disk, changed so that trouble with it costs a compilation and nothing else.

Numba raises if a file of its cache is cut short or cannot be written, and runs whatever machine
code a data file holds. It has no public way to change that, so these extend its own classes.
"""

import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize


def cache_on_disk(dispatcher: Any) -> None:
    """As `cache=True` does, if there is a folder that Numba may write to."""
    with suppress(Exception):  # Also if a later Numba has changed these classes.
        dispatcher._cache = _Cache(dispatcher.py_func)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # The names differ from Numba's own, since the contents do.
        name, stamp = f"checked-{self._impl.filename_base}", self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle may raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # A save reads the index too.
            super().save_overload(signature, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each data file has a checksum, and says what it was compiled from and for.

    The index is written first. After a full disk, or a race between two kinds of processor, it
    can thus point to the whole file of another source or processor.
    """

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(((self._version, self._source_stamp, key), data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        if checksum != zlib.crc32(content):
            return None
        origin, data = pickle.loads(content)
        return data if origin == (self._version, self._source_stamp, key) else None
