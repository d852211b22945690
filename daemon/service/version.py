"""Which code a process runs. Two clones can differ and have the same version number."""

from __future__ import annotations

import zlib
from pathlib import Path

from sidestep import core, daemon


def code_checksum() -> str:
    """Of the source files as they are now, so a daemon must ask when it starts."""
    checksum = 0
    for package in (core, daemon):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"
