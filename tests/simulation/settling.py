"""What must hold in the end: each daemon is ready, and its kernel is as a new one would have it."""

from math import inf

from sidestep.core.control import actions, events
from sidestep.core.control.controller import Controller
from sidestep.core.control.problems import Topic
from sidestep.core.control.status import State
from sidestep.core.detector import messages
from sidestep.core.fib.layout import CLASS_TABLE, MAIN_TABLE, TABLE_METRIC
from sidestep.core.fib.offers import OWN, RECURSIVE
from tests.simulation.daemon import SOURCE
from tests.simulation.faults import Kind
from tests.simulation.judge import Violation
from tests.simulation.kernel import CLASS_RULE
from tests.simulation.rib import METRIC


def unsettled(world):
    """What has yet to settle, or nothing."""
    for router in world.routers.values():
        if router.on and (reason := _unsettled_at(world, router)):
            return f"r{router.number} {reason}"
    return None


def _unsettled_at(world, router):
    daemon, kernel = router.daemon, router.kernel
    if not router.igp.is_idle:
        return "has a busy IGP"
    if bool(daemon) != world.wants_daemon(router):
        return "has a daemon that has yet to start or stop"
    if not daemon:
        left = kernel.own_routes() or kernel.own_rules()
        killed = router in _left_as_they_were(world)
        return "has routes or rules, and no daemon" if left and not killed else None
    if (state := daemon.state) is not State.READY:
        return f"is {state}"
    view = daemon.controller.view
    if view.sources.snapshots[SOURCE] != router.igp.snapshot():
        return "has an old database"
    if problems := [
        problem for problem in view.problems.current if not is_due(world, router, problem)
    ]:
        return f"has {problems}"
    if CLASS_RULE in kernel.rules and not view.evidence.progress.shared:
        return "still has the classes' rule"
    if router.detector.detector.links.trusted_at < inf:
        return "does not yet trust a link again"
    assigned = router.detector.detector.table.assigned
    followed = {prefix: key.origins for prefix, key in assigned.items() if key.kind == RECURSIVE}
    owners = {each.prefix for each in (*world.owners_words, *router.blocks)}
    for prefix in world.topology.in_bgp - owners:
        if followed.get(prefix) != router.igp.bgp.next_hops.get(prefix):
            return f"follows {followed}, and not BGP"
    return None


def _left_as_they_were(world):
    """The routers whose processes were all killed, and have not been started since."""
    killed = (world.routers[f.router] for f in world.past_faults if f.kind is Kind.KILL_ALL)
    return [router for router in killed if not router.daemon]


def is_due(world, router, problem):
    """The owner's word can make a route differ from the IGP's, and cut off a tunnel's source.

    A router whose processes were all killed goes on advertising its colors, with its old trees.
    """
    if problem.topic is Topic.TUNNEL and _left_as_they_were(world):
        return True
    if problem.topic is Topic.OBSTACLE:
        return world.policy_of(router).filters
    return problem.topic in (Topic.PRIMARIES, Topic.TUNNEL) and bool(world.owners_words)


def check_kernels(world):
    for router in world.routers.values():
        if router.daemon and (stale := next(_stale(world, router), None)):
            raise Violation("stale routes", f"r{router.number} {stale}")


def _stale(world, router):
    kernel, table = router.kernel, router.detector.detector.table
    trees, rules, offers, assigned = _fresh_computation(world, router)
    if (present := {r[:2]: r.target for r in kernel.daemons_routes()}) != trees:
        yield f"has the trees {present}\n  in place of {trees}"
    if kernel.own_rules() - {CLASS_RULE} != rules:
        yield f"has the rules {kernel.own_rules()}"
    if (told := {p: key for p, key in table.assigned.items() if key.kind != RECURSIVE}) != assigned:
        yield f"has assigned {sorted(told.items() ^ assigned.items())} otherwise"
    if different := [offer for offer in offers if table.offers.get(offer.key) != offer]:
        yield f"lacks the offers {different}"

    main, classes = kernel.tables[MAIN_TABLE], kernel.tables.get(CLASS_TABLE, {})
    words = {fault.prefix for fault in world.owners_words if fault.router == router.number}
    for prefix, key in table.assigned.items():
        due = key != OWN and key in table.offers and set(main.get(prefix, ())) == {METRIC}
        route = classes.get(prefix, {}).get(TABLE_METRIC)
        if due and prefix not in words and not (route and route.target.group):
            yield f"has not filed {prefix}"
    for route in kernel.table(CLASS_TABLE):
        if not (routes := main.get(route.prefix)):
            yield f"has {route}, which the main table has not"
        elif group := route.target.group:
            hops = tuple(h for h in routes[min(routes)].target.hops if h.ifindex in kernel.working)
            shares = sorted(table.filed[route.prefix].shares) * route.target.shared
            if kernel.group_target(group).hops != (*hops, *shares):
                yield f"would send {route.prefix} to {kernel.group_target(group)}, and not {hops}"
    groups, members = kernel.nexthops.groups, kernel.nexthops.members
    used = {route.target.group for route in kernel.table(CLASS_TABLE)}
    used.update(number for weights, _ in groups.values() for number, _ in weights)
    if unused := {*groups, *members} - used:
        yield f"has the unused nexthops {unused}"


def _fresh_computation(world, router):
    """The trees, rules, offers and assignments of a controller with no past."""
    kernel, controller = router.kernel, Controller(world.config_of(router))
    trees, rules, offers, assigned = {}, set(), (), {}
    waiting = [
        events.KernelDumped((), kernel.interfaces, kernel.working, frozenset()),
        events.DetectorStarted(),
        events.Prepared(None, world.policy_of(router)),
        events.SourcesOpened((SOURCE,)),
        events.SourceRead(SOURCE, 0, router.igp.snapshot()),
    ]
    for event in waiting:
        for action in controller.handle(event, 0):
            match action:
                case actions.Compute():
                    waiting.append(world.computers.run(router.number, action))
                case actions.WriteRoutes(writes):
                    trees.update((write[:2], write.target) for write in writes)
                case actions.WriteRules(add, _):
                    rules.update(add)
                case messages.Offers():
                    offers = action.offers
                case messages.Assign(key, prefixes):
                    assigned |= dict.fromkeys(prefixes, key)
    return trees, rules, offers, assigned
