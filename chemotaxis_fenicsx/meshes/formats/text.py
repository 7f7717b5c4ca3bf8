"""Undoes what editors and other systems do to the text of a file, before a reader sees it."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

from ...errors import InputError


def unmarked(path: Path) -> bytes:
    """The bytes of a file without a byte-order mark, and in UTF-8 if they were in UTF-16."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    if re.match(rb"([\t-~]\0){8}|(\0[\t-~]){8}", data):
        return data.decode("utf-16-le" if data[0] else "utf-16-be").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def plain(data: bytes) -> bytes:
    """Text in ASCII, with Unix line ends and no blank lines. Only titles and names suffer."""
    data = data.replace(b"\xc2\xa0", b" ").translate(bytes(range(128)) + b"?" * 128)
    return b"".join(line + b"\n" for line in data.splitlines() if line.strip())


def words(data: bytes) -> bytes:
    """Plain text without # comments, and with one space between words."""
    lines = plain(re.sub(rb"#[^\r\n]*", b"", data)).splitlines()
    return b"".join(b" ".join(line.split()) + b"\n" for line in lines)


def require_end(data: bytes, word: str) -> None:
    """Refuse text that has no line beginning with `word`."""
    if not re.search(rb"(?m)^%b\b" % word.encode(), data):
        raise InputError(f'It is cut short, or is in another format: it has no line "{word}".')


@contextmanager
def as_file(data: bytes, suffix: str) -> Iterator[Path]:
    """A temporary file that holds `data`, for a reader that wants a name."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"mesh{suffix}"
        path.write_bytes(data)
        yield path


def xml_root(path: Path) -> Element:
    """The declaration is dropped, since the encoding that it names may no longer be the file's."""
    return fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", unmarked(path).decode(errors="replace")))
