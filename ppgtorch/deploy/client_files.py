"""The clients that an export can write beside itself."""

import html
from importlib.resources import files
from pathlib import Path

from ppgtorch.errors import InputError, unknown

CLIENTS = ("python", "c", "web")


def client_texts(client: str, graph: Path) -> dict[str, str]:
    """The files of a client for an ONNX graph, by their names."""
    if client not in CLIENTS:
        raise unknown("client", client, CLIENTS)
    if client == "web" and graph.suffix.lower() != ".onnx":
        raise InputError(f"{graph}: the web page takes .onnx. Export with that suffix.")
    texts = read_client(client)
    if client == "web":
        name = f">{html.escape(graph.name)}<"
        texts["index.html"] = texts["index.html"].replace(">graph.onnx<", name)
    return texts


def read_client(client: str) -> dict[str, str]:
    folder = files("ppgtorch.deploy") / "clients" / client
    return {file.name: file.read_text("utf-8") for file in folder.iterdir() if file.is_file()}


def check_unchanged(texts: dict[str, str], folder: Path) -> None:
    """A client is there to be edited, and so it never replaces another file."""
    for name, text in texts.items():
        path = folder / name
        if path.exists() and (path.is_dir() or path.read_text("utf-8", "replace") != text):
            raise InputError(
                f"{path} exists, and differs from the client's file of that name. Remove it, "
                "export to another folder, or drop `client=`."
            )
