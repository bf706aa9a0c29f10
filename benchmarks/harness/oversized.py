"""Writers of files that lie past a limit of the reader, most of them in a few bytes."""

import gzip
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

_MEGABYTE = 1 << 20


def _element(kind: int, data: bytes, length: int | None = None) -> bytes:
    return struct.pack("<II", kind, length or len(data)) + data + bytes(-len(data) % 8)


def _matrix(
    array_class: int, shape: tuple[int, int], data: bytes, length: int | None = None
) -> bytes:
    flags, sizes = (
        _element(6, struct.pack("<II", array_class, 0)),
        _element(5, struct.pack("<ii", *shape)),
    )
    return _element(14, flags + sizes + _element(1, b"ppg") + data, length)


def _matlab(path: Path, matrix: bytes, zeros_mb: int = 0) -> None:
    packer = zlib.compressobj()
    packed = packer.compress(matrix)
    packed += b"".join(packer.compress(bytes(_MEGABYTE)) for _ in range(zeros_mb)) + packer.flush()
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


def _matlab_zeros(path: Path) -> None:
    count = 60 * _MEGABYTE  # as bytes, each of which becomes a float64
    _matlab(path, _matrix(9, (count, 1), struct.pack("<II", 2, count), count + 56), 60)


def _hdf5(path: Path) -> None:
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("ppg", (900_000_000, 1), "f8", chunks=(4096, 1))
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _parquet(path: Path) -> None:
    zeros = pa.table({"ppg": np.zeros(_MEGABYTE, np.int8)})
    with parquet.ParquetWriter(path, zeros.schema, compression="zstd") as writer:
        for _ in range(40):
            writer.write_table(zeros)


def _avro(path: Path) -> None:
    import fastavro

    schema = {"type": "record", "name": "A", "fields": [{"name": "ppg", "type": "bytes"}]}
    with path.open("wb") as file:
        fastavro.writer(file, schema, [{"ppg": bytes(_MEGABYTE)}] * 70, "deflate")


def _zip(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("BVP.csv", bytes(70 * _MEGABYTE))


def _wfdb(path: Path) -> None:
    path.write_text("a 1 125 1900000000\na.dat 16 200/NU 16 0 0 0 0 PLETH\n")
    path.with_name("a.dat").write_bytes(bytes(2000))


def _json(path: Path) -> None:
    with path.open("wb") as file:
        file.write(b"[1," * 99)
        file.truncate(300 * _MEGABYTE)


def _aliases(path: Path) -> None:
    levels = (f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]" for n in range(25))
    path.write_text("\n".join(["a0: &a0 [1]", *levels]))


WRITERS: dict[str, Callable[[Path], object]] = {
    "cells.mat": lambda path: _matlab(path, _matrix(1, (30000, 30000), b"")),
    "inner_cells.mat": lambda path: _matlab(
        path, _matrix(1, (1, 1), _matrix(1, (30000, 30000), b""))
    ),
    "zeros.mat": _matlab_zeros,
    "unwritten.mat": _hdf5,
    "unwritten.h5": _hdf5,
    "zeros.parquet": _parquet,
    "zeros.avro": _avro,
    "zeros.zip": _zip,
    "zeros.csv.gz": lambda path: path.write_bytes(
        gzip.compress(b"ppg\n" + b"1\n" * 40 * _MEGABYTE)
    ),
    "a.hea": _wfdb,
    "one_line.csv": lambda path: path.write_bytes(b"1," * 10 * _MEGABYTE),
    "wide.csv": lambda path: path.write_bytes((b"1," * 2000 + b"\n") * 500),
    "long.json": _json,
    "deep.json": lambda path: path.write_text("[" * _MEGABYTE),
    "aliases.yaml": _aliases,
    "deep.yaml": lambda path: path.write_text("a: " + "[" * _MEGABYTE),
}
