"""What a running lab keeps on disk, so that separate commands find it."""

from __future__ import annotations

import json
import os
import re
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import msgspec

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.tools.lab import spec
from sidestep.daemon.tools.lab.node import Holder

FORMAT = 2
STATE = "state.json"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,23}")


class FaultKind(StrEnum):
    CUT = "cut"
    ONE_WAY = "one-way"
    LOSS = "loss"
    RATE_LIMIT = "rate-limit"
    STALLED_QUEUE = "stalled-queue"
    STALLED_IGP = "stalled-igp"
    KILLED_DAEMON = "killed-daemon"
    KILLED_SIDESTEP = "killed-sidestep"


class Fault(NamedTuple):
    """What the lab has done to a port or, with no interface, to a router's processes."""

    node: str
    interface: str
    silent: bool
    """Whether the carrier stays up."""
    dead_router: bool = False
    kind: FaultKind = FaultKind.CUT
    amount: str = ""
    """The share lost or the rate allowed, for people to read."""

    @property
    def ends_adjacency(self) -> bool:
        return self.kind in (FaultKind.CUT, FaultKind.ONE_WAY, FaultKind.STALLED_QUEUE)


@dataclass
class State:
    network: spec.Network
    holders: dict[str, Holder] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)


def root() -> Path:
    return Path(os.environ.get("SIDESTEP_LAB_RUN", "/run")).absolute() / "sidestep-lab"


def folder(name: str) -> Path:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a lab: use up to 24 letters, digits, '.-_'")
    return root() / name


def names() -> list[str]:
    try:
        return sorted(path.name for path in root().iterdir())
    except FileNotFoundError:
        return []
    except PermissionError:
        raise SetupError("labs belong to root; use sudo") from None


def save(name: str, state: State) -> None:
    draft = folder(name) / f"state.{os.getpid()}"
    draft.write_text(json.dumps({"format": FORMAT, **asdict(state)}))
    draft.replace(folder(name) / STATE)


def load(name: str) -> State:
    path = folder(name) / STATE
    if name not in names():
        running = f"running: {', '.join(names())}" if names() else "none is running"
        raise InputError(f"there is no lab named {name}; {running}")
    try:
        stored = json.loads(path.read_text())
        if stored["format"] > FORMAT:
            raise SetupError(f"a newer sidestep made the lab {name}; use that one")
        return msgspec.convert(stored, State)
    except (OSError, ValueError, msgspec.ValidationError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
