"""Limits far above real use, so that a wrong file is refused at once instead of filling memory."""

import zipfile
import zlib
from pathlib import Path

from ppgtorch.errors import InputError

FILE_BYTES = 64 << 30
LINE_BYTES = 1 << 16
COLUMNS = 1024
PPG_CHANNELS = 64
SAMPLES = 2_000_000_000
UNPACKED_BYTES = 8 << 30
EXPANSION = 200
VALUES_PER_BYTE = 64
ROWS_BYTES = 16 << 20
"""A text file with a row for each channel, whose lines may be that long."""
JSON_BYTES = 256 << 20
EVENTS = 100_000
_HARMLESS_BYTES = 64 << 20
_HARMLESS_VALUES = 10_000_000


def most_samples(rows: int) -> int:
    """The most samples that this many rows may become when their gaps are filled."""
    return min(SAMPLES, max(1000 * rows, _HARMLESS_VALUES))


def check_size(path: Path) -> None:
    size = path.stat().st_size
    if size == 0:
        raise InputError("the file is empty. Export the recording again.")
    if size > FILE_BYTES:
        raise InputError(f"{size >> 30} GB is over the limit of {FILE_BYTES >> 30} GB. Split it.")


def check_columns(count: int) -> None:
    if count > COLUMNS:
        raise InputError(
            f"{count} columns are over the limit of {COLUMNS}. Save a row for each sample and a "
            "column for each channel."
        )


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > min(max(EXPANSION * packed, _HARMLESS_BYTES), UNPACKED_BYTES):
        raise InputError(
            f"{packed:,} bytes unpack to {unpacked:,} or more. The limits are {EXPANSION} times "
            f"and {UNPACKED_BYTES >> 30} GB. If you trust the file, unpack it yourself."
        )


def check_values(packed: int, values: int) -> None:
    """Formats that state their size can ask for any amount of memory in a few bytes."""
    if values > min(max(VALUES_PER_BYTE * packed, _HARMLESS_VALUES), 8 * SAMPLES):
        raise InputError(
            f"{packed:,} bytes unpack to {values:,} values, over the limit of {VALUES_PER_BYTE} "
            "values per byte. If you trust the file, save it again without compression."
        )


def check_gzip(path: Path) -> None:
    """A file that unpacks far too well from its start is refused before any of it is parsed."""
    unpacker, packed, unpacked = zlib.decompressobj(zlib.MAX_WBITS | 16), 0, 0
    with path.open("rb") as file:
        while unpacked >= EXPANSION * packed and not unpacker.eof and (data := file.read(4096)):
            packed, unpacked = packed + len(data), unpacked + len(unpacker.decompress(data))
            check_expansion(packed, unpacked)


def check_zip(path: Path) -> None:
    """`zipfile` reads no more of a member than its stated size, so the statement can be trusted."""
    with zipfile.ZipFile(path) as archive:
        check_expansion(path.stat().st_size, sum(item.file_size for item in archive.infolist()))
