"""What must hold in the end: each daemon is ready, and its kernel is as a new one would have it."""

from sidestep.core.control import actions, events
from sidestep.core.control.controller import Controller
from sidestep.core.control.status import State
from sidestep.core.fib.installed import by_prefix
from sidestep.core.fib.layout import KEPT_TABLE
from tests.simulation.daemon import SOURCE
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
            if router.kernel.own_routes() or router.kernel.own_rules():
                return f"r{router.number} has routes or rules, and no daemon"
        elif (state := daemon.state) is not State.READY:
            return f"r{router.number} is {state}"
        elif daemon.controller.view.sources.snapshots[SOURCE] != router.igp.snapshot():
            return f"r{router.number} has an old database"
        elif problems := daemon.controller.view.problems.current:
            return f"r{router.number} has {problems}"
        elif any(rule.table == KEPT_TABLE for rule in router.kernel.own_rules()):
            return f"r{router.number} still follows its kept routes"
        elif failing := daemon.controller.view.evidence.failing:
            return f"r{router.number}'s tunnels to {sorted(failing)} fail"
    return None


def check_kernels(world):
    for router in world.routers.values():
        if router.daemon:
            routes, rules = fresh_computation(world, router)
            present = by_prefix(router.kernel.own_routes())
            for prefix in sorted(routes.keys() | present):
                if (has := present.get(prefix)) != (wanted := routes.get(prefix)):
                    text = f"r{router.number} has {prefix} {has}\n  in place of {wanted}"
                    raise Violation("stale routes", text)
            if router.kernel.own_rules() != rules:
                raise Violation("stale rules", f"r{router.number}: {router.kernel.own_rules()}")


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
