"""What can be wrong. `show status` lists a problem at once; the log waits to see if it lasts."""

from __future__ import annotations

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple


class Topic(StrEnum):
    CONFIG = auto()
    NO_DATABASE = auto()
    SOURCE = auto()
    SOURCE_SLOW = auto()
    UNREAD = auto()
    KERNEL = auto()
    ROUTE_REFUSED = auto()
    WAY_REFUSED = auto()
    DETECTOR = auto()
    CANNOT_PROVE = auto()
    OVERLAP = auto()
    CLASH = auto()
    UNADVERTISED = auto()
    UNKNOWN_NEIGHBOR = auto()
    UNKNOWN_GROUP = auto()
    PRIMARIES = auto()
    NO_ECHO = auto()
    TUNNEL = auto()
    OBSTACLE = auto()
    RECURSIVE = auto()


PATIENCE = {
    Topic.NO_DATABASE: 45.0,
    Topic.SOURCE_SLOW: 5.0,
    Topic.UNREAD: 10.0,
    Topic.ROUTE_REFUSED: 3.0,
    Topic.WAY_REFUSED: 3.0,
    Topic.UNADVERTISED: 45.0,
    Topic.UNKNOWN_NEIGHBOR: 45.0,
    Topic.UNKNOWN_GROUP: 45.0,
    Topic.PRIMARIES: 45.0,
    Topic.NO_ECHO: 5.0,
    Topic.TUNNEL: 15.0,
    Topic.RECURSIVE: 15.0,
}
"""Seconds for which each can be part of an ordinary start or mend, under stock IGP timers."""


class Problem(NamedTuple):
    topic: Topic
    subject: str = ""
    """Tells apart the problems of one topic."""
    details: tuple[str, ...] = ()


class Problems:
    def __init__(self) -> None:
        self.current: list[Problem] = []
        self._since: dict[tuple[Topic, str], float] = {}
        self._logged: dict[tuple[Topic, str], Problem] = {}

    def update(
        self, problems: Iterable[Problem], now: float
    ) -> tuple[list[Problem], list[Problem]]:
        """Returns those that have now lasted, and those that had and are solved."""
        self.current = list(problems)
        by_key = {(problem.topic, problem.subject): problem for problem in self.current}
        self._since = {key: self._since.get(key, now) for key in by_key}
        solved = [problem for key, problem in self._logged.items() if key not in by_key]
        before, self._logged = (
            self._logged,
            {
                key: problem
                for key, problem in by_key.items()
                if now >= self._since[key] + PATIENCE.get(problem.topic, 0)
            },
        )
        return [problem for key, problem in self._logged.items() if key not in before], solved
