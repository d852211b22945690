"""What happened and what is wrong: the log, `show events`, and the problems in `show status`."""

from __future__ import annotations

import logging
import sys
import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

import structlog

log = structlog.get_logger()

KEPT = 200


def configure_logging(level: str) -> None:
    """For people on a terminal, and JSON lines otherwise."""
    terminal = sys.stderr.isatty()
    ending: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(
                "%H:%M:%S.%f" if terminal else "iso", utc=not terminal
            ),
            *([structlog.dev.ConsoleRenderer(sort_keys=False)] if terminal else ending),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )


@dataclass
class Failure:
    """One failure's timeline, in seconds since 1970."""

    interface: str
    neighbors: list[str]
    cause: str
    detected: float
    pinned: float
    converged: float | None = None
    recovered: float | None = None
    released: float | None = None


class Journal:
    def __init__(self) -> None:
        self.failures: deque[Failure] = deque(maxlen=KEPT)
        self.failure_counts: Counter[str] = Counter()
        self.events: deque[dict[str, object]] = deque(maxlen=KEPT)
        self.problems: dict[str, str] = {}

    def record(self, event: str, **details: object) -> None:
        self.events.append({"time": time.time(), "event": event, **details})
        log.info(event, **details)

    def problem(self, topic: str, text: str) -> None:
        """Say once what is wrong with a topic. No text means that nothing is, any more."""
        if text and self.problems.get(topic) != text:
            self.problems[topic] = text
            self.events.append({"time": time.time(), "event": "problem", "problem": text})
            log.warning(text)
        elif not text and (old := self.problems.pop(topic, None)):
            self.record("problem solved", problem=old)
