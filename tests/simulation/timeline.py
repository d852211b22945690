"""A run's events and actions as lines for a reader, less the routine ones."""

from sidestep.core.control import actions, events
from sidestep.core.detector import messages
from sidestep.core.fib.routes import Kind

_ROUTINE = (
    events.TimerFired | events.SourceRead | events.NeighborResolved | events.Prepared
    | events.KernelDumped | events.ExitsRead | actions.SetTimer | actions.Prepare
    | actions.ReadSources | actions.ResolveNeighbor | actions.Compute | actions.DumpKernel
    | actions.ReadExits | actions.PinProgress | messages.Alive | messages.Progress | messages.Tick
    | messages.EchoCame | messages.ProofCame | messages.NeighborAnswered | messages.LinkMeasured
    | messages.RoutesDumped | messages.Alert | messages.TreesInUse | messages.PathReport
    | messages.Write
)  # fmt: skip


def describe(timeline, routers=()):
    """The faults, and all else at these routers, or at every router if none is named."""
    for at, router, what in timeline:
        is_fault = hasattr(what, "lasts") or str(what).startswith("mended")
        if (is_fault or not routers or router in routers) and (text := _words(what)):
            yield f"{at:8.3f} r{router} {text}"


def _words(what):
    match what:
        case messages.WriteRule(on):
            return f"rule {'on' if on else 'off'}"
        case _ if isinstance(what, _ROUTINE):
            return ""
        case messages.RoutesSeen(((route, added, _),)):
            return f"IGP {route.prefix} {target_words(route.target if added else None)}"
        case messages.Questions(neighbor, _, entries, False):
            return f"{neighbor.gateway} asks " + " ".join(entry.prefix for entry in entries)
        case messages.Answers(neighbor, _, entries, False):
            verdicts = (
                f"{each.prefix} {'clear' if each.passed else 'blocked'}" for each in entries
            )
            return f"{neighbor.gateway} says " + ", ".join(verdicts)
        case messages.Answers(neighbor, _, entries):
            verdicts = (
                f"{each.prefix} {'arrives' if each.passed else 'is lost'}" for each in entries
            )
            return f"{neighbor.gateway} says " + ", ".join(verdicts)
        case messages.Questions():
            return ""
        case events.Computed(_, difference):
            facts = [" ".join((f.kind, *f.nodes)) for f in difference.facts] if difference else ""
            return f"computed {difference.change.name if difference else 'first'} {facts}"
        case actions.WriteRoutes(writes):
            return "trees " + ", ".join(f"{w.prefix} {target_words(w.target)}" for w in writes)
        case messages.PeerReport((ifindex, neighbor), state):
            return f"peer {neighbor}%e{ifindex - 10} {state}"
        case messages.Watch() | messages.Offers():
            return type(what).__name__.lower()
        case _:
            return str(what)


def target_words(target):
    if target is None:
        return "gone"
    if target.tunnel:
        return f"tunnel {target.tunnel.destination}"
    return "+".join(hop.gateway for hop in target.hops) or Kind(target.kind).name.lower()
