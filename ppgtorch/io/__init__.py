"""Files in, tables and signals out."""

from ppgtorch.io.reading import open_source, read

__all__ = ["open_source", "read"]
