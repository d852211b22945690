"""A run's events and actions as lines for a reader, less the routine ones."""

from sidestep.core.control import actions, events
from sidestep.core.control.detect import messages
from sidestep.core.fib.routes import Kind

_ROUTINE = (
    events.TimerFired | events.SourceRead | events.NeighborResolved | events.Prepared
    | actions.SetTimer | actions.Prepare | actions.ReadSources | actions.ResolveNeighbor
    | actions.Compute | actions.DumpKernel | messages.Heard | messages.Watching
    | messages.Freeze
)  # fmt: skip


def describe(timeline, routers=()):
    """The faults, and all else at these routers, or at every router if none is named."""
    for at, router, what in timeline:
        is_fault = isinstance(what, str) or hasattr(what, "lasts")
        if (is_fault or not routers or router in routers) and (text := _words(what)):
            yield f"{at:8.3f} r{router} {text}"


def _words(what):
    match what:
        case _ if isinstance(what, _ROUTINE):
            return ""
        case events.KernelDumped():
            return "dumped"
        case events.KernelChanged(routes):
            return ", ".join(
                f"IGP {c.route.prefix} {_target(c.route.target if c.added else None)}"
                for c in routes
            )
        case events.Computed(_, difference):
            facts = [" ".join((f.kind, *f.nodes)) for f in difference.facts] if difference else ""
            return f"computed {difference.change.name if difference else 'first'} {facts}"
        case actions.WriteRoutes(writes):
            return "writes " + ", ".join(
                f"{w.prefix} t{w.table} {_target(w.target)}" for w in writes
            )
        case actions.PinProgress():
            return f"pin {what.table} {what.step} ({what.cause})"
        case messages.WritePinRules(changes):
            pins = [(r, add) for r, add in changes if r.family == 4 and not r.udp_port]
            return "rules " + " ".join(f"{'-+'[add]}{rule.table}" for rule, add in pins)
        case messages.PathReport(_, proofs):
            return "proofs " + ", ".join(
                f"{p.destination}%e{p.ifindex - 10} {got}" for p, got in proofs
            )
        case messages.PeerReport((ifindex, neighbor), state):
            return f"peer {neighbor}%e{ifindex - 10} {state}"
        case actions.TransitionBegan():
            return "steering"
        case messages.Watch():
            return "watch"
        case _:
            return str(what)


def _target(target):
    if target is None:
        return "gone"
    if target.tunnel:
        return f"tunnel {target.tunnel.destination}"
    return "+".join(hop.gateway for hop in target.hops) or Kind(target.kind).name.lower()
