"""The .pvd file that lists the frames of a series.

It is valid XML at every moment, and a frame costs the same however many came before. The file
ends in blank room. An entry is written there without its markup, as text that readers pass
over, and comes into force with its last byte. When the room is used up, the file is replaced
by one with room in proportion to its length.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from ..errors import InputError
from .files import naming, replacing

type Frame = tuple[float, Path]

_HEAD = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1"%b>\n<Collection>\n'
_TAIL = b"\n</Collection>\n</VTKFile>\n"
_LEAST_ROOM = 512


def read_index(path: Path) -> list[Frame]:
    """The time and the file of each frame."""
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        return [(float(entry["timestep"]), path.parent / entry["file"]) for entry in entries]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is no series in time: {error}.") from None


def symmetry_in(path: Path) -> str | None:
    """That of the simulation whose series this is."""
    return ElementTree.parse(path).getroot().get("symmetry")


class Index:
    """Makes the file `path` list `frames`, and adds to it."""

    def __init__(self, path: Path, frames: Sequence[Frame], symmetry: str | None = None) -> None:
        self._path = path
        head = _HEAD % (f' symmetry="{symmetry}"'.encode() if symmetry else b"")
        self._text = bytearray(head + b"".join(map(self._entry, frames)))
        found = path.read_bytes() if path.exists() else b""
        self._room = len(found) - len(self._text) - len(_TAIL)
        if found != self._text + b" " * self._room + _TAIL:
            self._replace(self._text)

    def append(self, frame: Frame) -> None:
        entry = self._entry(frame)
        if len(entry) > self._room:
            self._replace(self._text + entry)
            return
        start = len(self._text)
        with naming(self._path), self._path.open("r+b") as file:
            file.seek(start)
            file.write(re.sub(rb"[<&]", b" ", entry))
            file.flush()
            os.fsync(file.fileno())
            for mark in reversed(list(re.finditer(rb"[<&]", entry))):
                os.pwrite(file.fileno(), mark[0], start + mark.start())
        self._text += entry
        self._room -= len(entry)

    def _entry(self, frame: Frame) -> bytes:
        name = quoteattr(frame[1].relative_to(self._path.parent).as_posix())
        entry = f'<DataSet timestep="{frame[0]}" part="0" file={name}/>\n'
        return entry.encode("ascii", "xmlcharrefreplace")

    def _replace(self, text: bytearray) -> None:
        room = max(len(text) // 2, _LEAST_ROOM)
        with replacing(self._path) as draft:
            draft.write_bytes(text + b" " * room + _TAIL)
        self._text, self._room = text, room
