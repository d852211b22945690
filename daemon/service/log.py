"""The log's form: for a terminal, for systemd's journal, or JSON lines."""

from __future__ import annotations

import logging
import os
import sys
from collections import deque

import structlog
from structlog.typing import EventDict, Processor

from sidestep.core.errors import SidestepError

log = structlog.get_logger()

_SYSLOG_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}
_explained: deque[str] = deque(maxlen=16)


def configure_logging(level: str) -> None:
    stamp, traceback = structlog.processors.TimeStamper, structlog.processors.format_exc_info
    form: list[Processor]
    if sys.stderr.isatty():
        form = [stamp("%H:%M:%S.%f", utc=False), structlog.dev.ConsoleRenderer(sort_keys=False)]
    elif _is_journal():
        form = [traceback, _for_journal]
    else:
        form = [stamp("iso", utc=True), traceback, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[structlog.processors.add_log_level, *form],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )


def explain(error: Exception) -> str:
    """An error in words. One that is a bug also goes to the log, once, with its traceback."""
    if isinstance(error, SidestepError):
        return str(error)
    if (text := f"internal error: {error!r}") not in _explained:
        _explained.append(text)
        log.error("internal error", exc_info=error)
    return text


def _is_journal() -> bool:
    """The variable is inherited, so it counts only if it names this very stream."""
    if not (named := os.environ.get("JOURNAL_STREAM")):
        return False
    stream = os.fstat(sys.stderr.fileno())
    return named == f"{stream.st_dev}:{stream.st_ino}"


def _for_journal(_: object, __: str, entry: EventDict) -> str:
    """The journal adds the time, and takes each line's priority from its start."""
    priority, event = _SYSLOG_PRIORITIES[entry.pop("level")], entry.pop("event")
    traceback = entry.pop("exception", "").splitlines()
    details = ", ".join(f"{key}={value!r}" for key, value in entry.items())
    lines = *f"{event}: {details}".removesuffix(": ").splitlines(), *traceback
    return "\n".join(f"<{priority}>{line}" for line in lines)
