"""`sidestep replay`"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import click

from sidestep.core.control import actions, events
from sidestep.core.detector import messages
from sidestep.core.errors import InputError
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.output import json_option, print_json
from sidestep.daemon.service import wording
from sidestep.daemon.service.recording.replay import Replay, Turn

_UNCOMPARED = (
    "{events} events, of which an earlier release recorded {older}. This one decides otherwise, so "
    "it cannot compare their actions. Of the other events' {actions} actions, {differences} differ."
)


@click.command("replay")
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@click.option("--all", "everything", is_flag=True, help="Name every event and every action.")
@json_option
def command(path: Path, everything: bool, as_json: bool) -> int:
    """Run a recorded daemon again, offline, and show what it did.

    FILE is what the config's `record` names. The exit status is 1 if an action differs.
    """
    totals = dict.fromkeys(("events", "actions", "differences"), 0)
    names: dict[str, str] = {}
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    with file:
        for turn in (replay := Replay(file, str(path))):
            totals["events"] += 1
            totals["actions"] += len(turn.actions)
            totals["differences"] += len(turn.differences)
            if isinstance(turn.event, events.Computed):
                names |= turn.event.decision.names
            for line in () if as_json else _story(turn, names, everything):
                click.echo(f"{_clock(turn.time)}  {printable(line)}")
    totals["events"] += replay.uncompared
    if as_json:
        print_json(totals | {"uncompared": replay.uncompared} if replay.uncompared else totals)
    elif replay.uncompared:
        click.echo(_UNCOMPARED.format(**totals, older=replay.uncompared))
    else:
        verdict = f"{totals['differences']} differ" if totals["differences"] else "all the same"
        torn = "; the recording was cut short, as by a crash" * bool(replay.torn)
        click.echo(f"{totals['events']} events and {totals['actions']} actions: {verdict}{torn}.")
    return int(totals["differences"] > 0)


def _clock(seconds: float) -> str:
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromtimestamp(seconds).isoformat(" ", "milliseconds")
    return str(seconds)


def _story(turn: Turn, names: Mapping[str, str], everything: bool) -> Iterator[str]:
    if turn.first:
        yield "started"
    if everything:
        done = ", ".join(type(action).__name__ for action in turn.actions)
        yield f"{type(turn.event).__name__} -> {done or 'nothing'}"
    match turn.event:
        case events.Computed(_, difference):
            yield f"computed: {wording.change(difference, names)}"
        case events.Reconfigured():
            yield "reloaded the config"
        case events.StopRequested():
            yield "asked to stop"
        case messages.HoldReport(_, ended, ending):
            yield "holding" if ended is None else f"held no more: {ending}"
        case messages.PeerReport((_, neighbor), state) if state.name not in ("UP", "NEVER"):
            yield f"{names.get(neighbor, neighbor)} is {state}"
    yield from filter(None, (_told(action, names) for action in turn.actions))
    if turn.differences:
        yield f"DIFFERS at line {turn.line}: {' '.join(turn.differences)}"


def _told(action: actions.Action, names: Mapping[str, str]) -> str:
    match action:
        case actions.WriteRoutes(writes):
            return f"wrote {len(writes)} route{'s' * (len(writes) > 1)}"
        case actions.PlanInstalled(prefixes, protected, island):
            return f"installed: {protected} of {prefixes} prefixes protected, island of {island}"
        case actions.PinProgress(report, interface, neighbors):
            return f"{report.step}: {interface} ({', '.join((*neighbors, report.cause))})"
        case actions.ProblemLasts(problem):
            return f"problem: {wording.problem(problem)}"
        case actions.ProblemSolved(problem):
            return f"problem solved: {wording.problem(problem)}"
        case actions.Exit():
            return "stopped"
    return ""
