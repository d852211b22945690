"""What a lab's routers did and when, to trace a loss by."""

import json
import time
from contextlib import suppress
from datetime import datetime

from sidestep.core.errors import SidestepError


def watch_kernels(lab, *, routes=True):
    """Log each kernel's changes until the lab ends. Thousands of routes would be too many."""
    for name in lab.network.by_name:
        words = "link", "rule", "nexthop", *["route"] * routes
        lab.node(name).spawn("ip", "-oneline", "-tshort", "monitor", "label", *words, log="kernel")


def _kernel(lab, name):
    for line in lab.log(name, "kernel").splitlines():
        stamp, _, text = line.removeprefix("[").partition("] ")
        with suppress(ValueError):
            yield datetime.fromisoformat(stamp).timestamp(), " ".join(text.split())


def _log(lab, name):
    moment = time.time()  # A line without a time, as of a traceback, follows the one before it.
    for line in lab.log(name).splitlines():
        with suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            moment = datetime.fromisoformat(entry.pop("timestamp")).timestamp()
            line = " ".join([entry.pop("event"), *(f"{k}={v}" for k, v in entry.items())])
        yield moment, line


def _events(lab, name):
    with suppress(SidestepError):
        events = lab.ask(name, "events") if name not in lab.dead_routers else {}
        for kind in ("failures", "transitions"):
            for event in events.get(kind, ()):
                times = {k: v for k, v in event.items() if isinstance(v, float) and v > 1e9}
                rest = {key: value for key, value in event.items() if value and key not in times}
                yield from ((moment, f"{key}: {rest}") for key, moment in times.items())


def timeline(lab, since):
    """Lines in order, each with its milliseconds since a time of day, and its router."""
    return sorted(
        (1000 * (moment - since), name, text)
        for name in lab.network.by_name
        for source in (_kernel, _log, _events)
        for moment, text in source(lab, name)
        if moment >= since - 0.5
    )


def printed(lines):
    return "\n".join(f"{moment:+10.1f} {name:4} {text[:220]}" for moment, name, text in lines)
