"""What must hold in the end: each daemon is ready, and its kernel is as a new one would have it."""

from sidestep.core.control import actions, events
from sidestep.core.control.controller import Controller
from sidestep.core.control.problems import Topic
from sidestep.core.control.status import State
from sidestep.core.fib.installed import by_prefix
from sidestep.core.fib.layout import (
    EXIT_STANDBY_PRIORITY,
    EXIT_TABLES,
    KEPT_TABLE,
    MAIN_TABLE,
    MARKS_TABLE,
)
from sidestep.core.prefixes import PrefixIndex
from tests.simulation.daemon import SOURCE
from tests.simulation.faults import Kind
from tests.simulation.judge import Violation


def unsettled(world):
    """What has yet to settle, or nothing."""
    for router in world.routers.values():
        daemon = router.daemon
        if router.on and not router.igp.is_idle:
            return f"r{router.number}'s IGP is busy"
        if bool(daemon) != world.wants_daemon(router):
            return f"r{router.number}'s daemon has yet to start or stop"
        if not daemon:
            left = router.kernel.own_routes() or router.kernel.own_rules()
            if left and Kind.KILL_ALL not in world.kinds_at(router):
                return f"r{router.number} has routes or rules, and no daemon"
        elif (state := daemon.state) is not State.READY:
            return f"r{router.number} is {state}"
        elif daemon.controller.view.sources.snapshots[SOURCE] != router.igp.snapshot():
            return f"r{router.number} has an old database"
        elif problems := [
            p for p in daemon.controller.view.problems.current if not is_due(world, p)
        ]:
            return f"r{router.number} has {problems}"
        elif any(rule.table == KEPT_TABLE for rule in router.kernel.own_rules()):
            return f"r{router.number} still follows its kept routes"
        elif _followed(daemon) != router.igp.bgp.next_hops:
            return f"r{router.number} follows {_followed(daemon)}, and not BGP"
        elif failing := daemon.controller.view.evidence.failing:
            return f"r{router.number}'s tunnels to {sorted(failing)} fail"
    return None


def is_due(world, problem):
    """A daemon may say that the kernel's route is not the IGP's, where the owner has made it so."""
    return problem.topic is Topic.PRIMARIES and bool(world.owners_words)


def _followed(daemon):
    groups = daemon.controller.view.recursive.by_exit.groups.values()
    return {prefix: group.key.next_hops for group in groups for prefix in group.prefixes}


def check_kernels(world):
    for router in world.routers.values():
        if router.daemon:
            routes, rules = fresh_computation(world, router)
            for (next_hop,) in router.igp.bgp.next_hops.values():
                routes.get(f"{next_hop}/32", {}).pop(MAIN_TABLE, None)
            routes = {prefix: entries for prefix, entries in routes.items() if entries}
            own = router.kernel.own_routes()
            present = by_prefix(r for r in own if r.table not in (MARKS_TABLE, *EXIT_TABLES))
            for prefix in sorted(routes.keys() | present):
                if (has := present.get(prefix)) != (wanted := routes.get(prefix)):
                    text = f"r{router.number} has {prefix} {has}\n  in place of {wanted}"
                    raise Violation("stale routes", text)
            standbys = {r for r in router.kernel.own_rules() if r.priority == EXIT_STANDBY_PRIORITY}
            _check_exit_tables(router, {rule.table for rule in standbys})
            if router.kernel.own_rules() - standbys != rules:
                raise Violation("stale rules", f"r{router.number}: {router.kernel.own_rules()}")


def _check_exit_tables(router, standbys):
    """Each has just the prefixes of its exit, and a `throw` for all else under them."""
    owners = router.daemon.controller.view.latest.color_owners
    for table in standbys:
        routes = [route for route in router.kernel.own_routes() if route.table == table]
        tunneled = {
            r.prefix: owners[r.target.tunnel.destination][0] for r in routes if r.target.tunnel
        }
        ends = set(tunneled.values())
        chosen = {p: end for p, (end,) in router.igp.bgp.next_hops.items() if end in ends}
        covers = PrefixIndex(tunneled)
        inside = {r.prefix for r in router.kernel.foreign_routes() if covers.covering(r.prefix)}
        if not tunneled or tunneled != chosen or not inside <= {route.prefix for route in routes}:
            raise Violation("stale routes", f"r{router.number} has {routes}\n  for {chosen}")


def fresh_computation(world, router):
    """The routes and rules that a controller with no past writes for the router as it is."""
    kernel, controller = router.kernel, Controller(world.config_of(router))
    routes, rules = {}, set()
    waiting = [
        events.KernelDumped(
            (), kernel.foreign_routes(), kernel.interfaces, kernel.working, frozenset()
        ),
        events.SourcesOpened((SOURCE,)),
        events.SourceRead(SOURCE, 0, router.igp.snapshot()),
    ]
    for event in waiting:
        for action in controller.handle(event, 0):
            match action:
                case actions.Compute():
                    waiting.append(world.computers.run(router.number, action))
                case actions.WriteRoutes(writes):
                    for write in writes:
                        routes.setdefault(write.prefix, {})[write.table] = write.target
                case actions.WriteRules(add, _):
                    rules.update(add)
    return routes, rules
