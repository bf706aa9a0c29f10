"""A text file as blocks of whole UTF-8 lines, whatever its encoding and line ends."""

import codecs
import gzip
import os
from collections.abc import Generator
from pathlib import Path
from typing import IO

from ppgtorch.errors import InputError
from ppgtorch.io import limits

FIRST_BYTES = 1 << 17


def blocks(path: Path, size: int) -> Generator[bytes]:
    """The first block is small, to be looked at. Only the last may lack its line end."""
    rest = b""
    for data in pieces(path, size):
        data = rest + data
        end = data.rfind(b"\n") + 1
        rest = data[end:]
        if len(rest) >= limits.LINE_BYTES:
            raise InputError(
                f"a line is longer than {limits.LINE_BYTES:,} bytes. Save a row for each sample "
                "and a column for each channel."
            )
        if end:
            yield data[:end]
    if rest:
        yield rest


def whole_text(path: Path, most_bytes: int, remedy: str) -> bytes:
    """A file of a format that cannot be read line by line, as UTF-8."""
    held, size = [], path.stat().st_size
    for piece in pieces(path, 1 << 22) if size <= most_bytes else ():
        held.append(piece)
        if (size := sum(map(len, held))) > most_bytes:
            break
    if size > most_bytes:
        raise InputError(f"over the limit of {most_bytes >> 20} MB for its layout. {remedy}")
    return b"".join(held)


def pieces(path: Path, size: int) -> Generator[bytes]:
    """The file as UTF-8, unpacked. A piece usually ends where a line does."""
    with path.open("rb") as raw:
        packed = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        if packed:
            limits.check_gzip(path)
        file = gzip.GzipFile(fileobj=raw) if packed else raw
        data = file.read(FIRST_BYTES)
        if (encoding := _encoding(data)) is None:
            raise InputError(
                "not text, nor any format that ppgtorch reads. Export it as CSV, Parquet or EDF."
            )
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        data = data.removeprefix(codecs.BOM_UTF8)
        old_mac = b"\n" not in data and b"\r" in data
        while data:
            if packed:
                limits.check_expansion(path.stat().st_size, file.tell())
            if encoding != "utf-8":
                data = decoder.decode(data).encode()
            elif not (old_mac or data.endswith(b"\n")):
                data += file.readline(limits.LINE_BYTES)
            yield data.replace(b"\r", b"\n") if old_mac else data
            data = file.read(size if packed or encoding != "utf-8" else _to_line_end(raw, size))


def _to_line_end(file: IO[bytes], size: int) -> int:
    """Looking ahead for the end of the line spares a copy of the whole piece."""
    place = file.tell()
    size = min(size, file.seek(0, os.SEEK_END) - place)
    file.seek(place + size)
    size += len(file.readline(limits.LINE_BYTES))
    file.seek(place)
    return size


def decoded(content: bytes) -> str:
    """A small file, or the start of any, as text. Bytes that are no text are replaced."""
    return content.decode(_encoding(content) or "utf-8", "replace").removeprefix("\ufeff")


def _encoding(start: bytes) -> str | None:
    """None for what is not text."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:512:2], start[1:512:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.8 * len(high) > 0 and not low.count(0):
            return name
    if b"\0" in start[:4096].rstrip(b"\0"):
        return None
    if start.isascii():
        return "utf-8"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
