"""Limits far above real use, so that a wrong file is refused at once instead of filling memory."""

import zipfile
from pathlib import Path

from ppgtorch.errors import InputError

FILE_BYTES = 64 << 30
LINE_BYTES = 1 << 16
COLUMNS = 1024
PPG_CHANNELS = 64
SAMPLES = 2_000_000_000
UNPACKED_BYTES = 8 << 30
EXPANSION = 200
_HARMLESS_BYTES = 64 << 20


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


def check_zip(path: Path) -> None:
    """`zipfile` reads no more of a member than its stated size, so the statement can be trusted."""
    with zipfile.ZipFile(path) as archive:
        check_expansion(path.stat().st_size, sum(item.file_size for item in archive.infolist()))
