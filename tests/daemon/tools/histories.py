"""What Abilene's routers would write, under OSPF, of a cut between Denver and Kansas-City."""

from datetime import datetime

from sidestep.daemon.service.history import NEWER, Entry, What

NIGHT = datetime(2026, 12, 21, 3, 0).timestamp()
IDS = {"Denver": "10.0.0.3", "Kansas-City": "10.0.0.6", "Houston": "10.0.0.4"}
IDS |= {"Sunnyvale": "10.0.0.10"}
DENVER, KANSAS, HOUSTON, SUNNYVALE = IDS.values()


def entry(name, after, event, *arguments, **fields):
    return Entry(
        NIGHT + after, event, *arguments, router=IDS[name], names={IDS[name]: name}, **fields
    )


def cut(at=0.0):
    west, east = ("eth1", [KANSAS]), ("eth2", [DENVER])
    far, near = (
        [{"number": 1, "to": [KANSAS], "count": 3}],
        [{"number": 1, "to": [DENVER], "count": 1}],
    )
    rows = [
        ("Denver", 0, What.PINNED, *west, "silence"),
        ("Denver", 0.001, What.REPAIRED, *west, "blue", [SUNNYVALE], KANSAS, far),
        ("Kansas-City", 0.004, What.PINNED, *east, "carrier"),
        ("Kansas-City", 0.005, What.REPAIRED, *east, "neighbor", [HOUSTON], "", near),
        ("Houston", 30, What.HOLD_BEGAN),
        ("Sunnyvale", 30.1, What.HOLD_BEGAN),
        ("Houston", 30.2, What.WENT, "", [DENVER, KANSAS]),
        ("Houston", 30.3, What.WENT, "", [DENVER, KANSAS]),
        ("Houston", 30.4, What.HOLD_ENDED, "", [], "converged"),
        ("Sunnyvale", 30.5, What.HOLD_ENDED, "", [], "converged"),
        ("Denver", 31, What.RETURNED, *west, "", [], "", far),
        ("Denver", 31.1, What.CARRIED, *west, "sidestep0", [], "", [], 20, 30_000, True),
        ("Kansas-City", 31.2, What.RETURNED, *east, "", [], "", near),
        ("Kansas-City", 31.3, What.CARRIED, *east, "eth3", [], "", [], 5, 700),
        ("Denver", 31.5, What.RELEASED, *west),
        ("Kansas-City", 31.7, What.RELEASED, *east),
        ("Houston", 35, What.CAME, "", [DENVER, KANSAS]),
    ]
    return [entry(name, at + after, *rest) for name, after, *rest in rows]


def write(folder, entries):
    """A folder for each router."""
    for name, router in IDS.items():
        (folder / name).mkdir(exist_ok=True)
        lines = (each.line() for each in entries if each.router == router)
        (folder / name / NEWER).write_text("".join(lines))
    return [folder / name for name in IDS]
