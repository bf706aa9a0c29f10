"""Running a job quietly, and looking at what it left."""

import os

import ppgtorch


def run(*arguments, **options):
    return ppgtorch.run(*arguments, quiet=True, **options)


def stamps(output):
    return {path.name: path.stat().st_mtime_ns for path in output.glob("*.windows.*")}


def redone(output, before):
    """The recordings whose windows were written since `before = stamps(output)`."""
    return sorted(name.split(".")[0] for name, _ in stamps(output).items() - before.items())


def swap_digits(path):
    """Change a text file's contents, and neither its size nor its time of modification."""
    status, (header, _, rows) = path.stat(), path.read_bytes().partition(b"\n")
    last = rows.rindex(b"3")
    path.write_bytes(header + b"\n" + rows[:last] + b"4" + rows[last + 1 :])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
