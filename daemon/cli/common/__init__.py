"""What several commands share: their flags, and how they print."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from importlib.util import find_spec
from typing import Any, TypeVar

from sidestep.core.errors import SetupError

_Command = TypeVar("_Command", bound=Callable[..., object])


def stacked(*flags: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """One decorator that adds all these flags, in this order."""
    return lambda command: reduce(lambda inner, flag: flag(inner), reversed(flags), command)


def require_extra(extra: str, *modules: str) -> None:
    if missing := ", ".join(name for name in modules if not find_spec(name)):
        raise SetupError(f"this needs {missing}: in the clone, pip install '.[{extra}]'")
