"""The example networks, whose names serve wherever an input does."""

from __future__ import annotations

from pathlib import Path

ABILENE = Path(__file__).parent / "data" / "abilene.csv"
BUNDLED = {"abilene": ABILENE, "ring": ABILENE.with_name("ring.csv")}


def resolved(name: str) -> str | Path:
    """A file of that name wins over a bundled network."""
    return BUNDLED[name] if name in BUNDLED and not Path(name).exists() else name
