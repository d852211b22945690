"""The log's form: for a terminal, for systemd's journal, or JSON lines."""

from __future__ import annotations

import logging
import sys
from collections import deque

import structlog
from structlog.typing import EventDict, Processor

from sidestep.core.errors import SidestepError
from sidestep.daemon.service.systemd import stderr_is_journal, with_priority

log = structlog.get_logger()

_explained: deque[str] = deque(maxlen=16)


def configure_logging(level: str) -> None:
    stamp, traceback = structlog.processors.TimeStamper, structlog.processors.format_exc_info
    form: list[Processor]
    if sys.stderr.isatty():
        form = [stamp("%H:%M:%S.%f", utc=False), structlog.dev.ConsoleRenderer(sort_keys=False)]
    elif stderr_is_journal():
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


def _for_journal(_: object, __: str, entry: EventDict) -> str:
    """The journal adds the time."""
    level, event, traceback = entry.pop("level"), entry.pop("event"), entry.pop("exception", "")
    details = ", ".join(f"{key}={value!r}" for key, value in entry.items())
    return with_priority(level, f"{event}: {details}".removesuffix(": ") + f"\n{traceback}")
