"""The most that an input may hold. Past a limit it is refused, before much is spent on it."""

from sidestep.core.errors import InputError

MAX_BYTES = 256 * 2**20
"""Of one file, after decompression."""
MAX_YAML_BYTES = 16 * 2**20
MAX_NODES = 200_000
MAX_LINKS = 4_000_000
"""Directed, in all areas."""
MAX_PREFIXES = 4_000_000
"""Advertisements, in all areas."""
MAX_NESTING = 100
MAX_NAME = 255
MAX_METRIC = 2**32 - 1


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"more than {limit:,} {what}, which is the most that sidestep reads")
