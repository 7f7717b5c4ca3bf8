"""Takes from Gmsh's nodes their coordinates on curves and surfaces, which meshio cannot read."""

import struct
from collections.abc import Iterator
from io import BytesIO
from itertools import islice

import numpy as np


def plain_nodes(section: bytes, version: bytes, is_text: bool, size: int) -> bytes:
    """A $Nodes or $ParametricNodes section as $Nodes with x, y and z alone."""
    file = BytesIO(section)
    file.readline()
    if not is_text:
        parts = _binary_2(file) if version.startswith(b"2") else _binary_4(file, size)
    elif version.startswith(b"2") or version in (b"4", b"4.0"):
        parts = (_first(line, 4) for line in file if not line.startswith(b"$"))
    else:
        parts = _text_4(file)
    return b"".join([b"$Nodes\n", *parts, b"" if is_text else b"\n", b"$EndNodes\n"])


def _first(line: bytes, count: int) -> bytes:
    return b" ".join(line.split()[:count]) + b"\n"


def _text_4(file: BytesIO) -> Iterator[bytes]:
    lines = filter(bytes.strip, file)
    yield (head := next(lines))
    for _ in range(int(head.split()[0])):
        dimension, entity, _, count = map(int, next(lines).split())
        yield b"%d %d 0 %d\n" % (dimension, entity, count)
        yield from islice(lines, count)
        yield from (_first(line, 3) for line in islice(lines, count))


def _binary_4(file: BytesIO, size: int) -> Iterator[bytes]:
    word = {4: "I", 8: "Q"}[size]
    block = struct.Struct(f"=3i{word}")
    yield (head := file.read(4 * size))
    for _ in range(struct.unpack_from(word, head)[0]):
        dimension, entity, is_parametric, count = block.unpack(file.read(block.size))
        yield block.pack(dimension, entity, 0, count) + file.read(count * size)
        width = 3 + dimension * is_parametric
        yield np.frombuffer(file.read(8 * count * width)).reshape(count, width)[:, :3].tobytes()


def _binary_2(file: BytesIO) -> Iterator[bytes]:
    yield (count := file.readline())
    for _ in range(int(count)):
        yield file.read(struct.calcsize("=i3d"))
        dimension, _ = struct.unpack("=2i", file.read(8))
        file.read(8 * dimension if dimension < 3 else 0)
