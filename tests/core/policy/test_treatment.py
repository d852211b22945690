"""The reduced treatments against a naive run of each packet through the rules."""

from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.policy import Obstacle, OwnerPolicy
from sidestep.core.policy import treatment
from sidestep.core.policy.firewall import Firewall
from sidestep.core.policy.judge import judge
from sidestep.core.policy.packets import Packet
from sidestep.core.policy.routing_rules import RoutingRule, RuleAction
from sidestep.core.policy.ruleset import (
    BaseChain,
    Device,
    Field,
    Hook,
    Jump,
    Match,
    Opaque,
    Rule,
    Source,
    Table,
    Verdict,
    within,
)
from sidestep.core.policy.treatment import Chain, Treatments

OIF, IIF = Field(Source.OIF, 4), Field(Source.IIF, 4)
PORT = Field(Source.TRANSPORT_HEADER, 2, 2)
DEVICES = [Device("eth1", 1), Device("eth2", 2), Device("sidestep0", 3, 115)]
CHAINS = ["base", "first", "second"]

spans = st.tuples(st.integers(1, 3), st.integers(1, 3)).map(lambda span: tuple(sorted(span)))
tests = st.one_of(
    st.sampled_from([(OIF,), (PORT,), (OIF, PORT)]).flatmap(
        lambda fields: st.builds(
            Match,
            st.just(fields),
            st.lists(st.tuples(*[spans] * len(fields)), max_size=2).map(tuple),
            st.booleans(),
        )
    ),
    st.just(Opaque("limit")),
)


def rules(later):
    jumps = [Jump(name, returns) for name in later for returns in (False, True)]
    actions = st.sampled_from([*Verdict, Opaque("mark"), *jumps])
    return st.lists(st.builds(Rule, st.lists(tests, max_size=2).map(tuple), actions), max_size=4)


def run(table, values, limit):
    """The verdict, and how many statements ran."""
    stack, statements = [iter(table.chains["base"])], 0

    def holds(test):
        if isinstance(test, Opaque):
            return limit
        return test.negated != any(
            all(low <= values[f] <= high for f, (low, high) in zip(test.fields, e, strict=True))
            for e in test.elements
        )

    while stack:
        rule = next(stack[-1], Rule((), Verdict.RETURN))
        if not all(map(holds, rule.tests)):
            continue
        if isinstance(rule.action, Jump):
            stack[len(stack) - (not rule.action.returns) :] = [
                iter(table.chains[rule.action.chain])
            ]
        elif isinstance(rule.action, Opaque):
            statements += 1
        elif rule.action is Verdict.RETURN:
            stack.pop()
        else:
            return rule.action, statements
    return table.base_chains[0].policy, statements


@settings(max_examples=300)
@given(
    st.fixed_dictionaries({name: rules(CHAINS[n + 1 :]) for n, name in enumerate(CHAINS)}),
    st.sampled_from([Verdict.ACCEPT, Verdict.DROP]),
)
def test_equal_numbers_mean_equal_fates_and_doomed_means_dropped(chains, policy):
    table = Table("inet own", (4,), [BaseChain("base", Hook.FORWARD, policy)], chains)
    treatments, packet = Treatments([table], "big"), Packet(4, {})
    fates = {}
    for device in DEVICES:
        number = treatments.of(Chain(table, table.base_chains[0]), packet, None, device)
        cases = product(range(4), (False, True))
        fate = [run(table, {OIF: device.ifindex, PORT: port}, limit) for port, limit in cases]
        assert fates.setdefault(number, fate) == fate
        if number in treatments.doomed:
            assert {verdict for verdict, _ in fate} == {Verdict.DROP}


def verdict(forward, policy=Verdict.ACCEPT, routing=()):
    table = Table("inet own", (4,), [BaseChain("base", Hook.FORWARD, policy)], {"base": forward})
    firewall = Firewall([table], DEVICES, ["eth1", "eth2"], TunnelConfig(), [4], "big")
    return judge(firewall, routing, [4], [4])


def test_each_verdict():
    place, both = "inet own base", frozenset({"eth1", "eth2"})
    to_links = Rule((within(OIF, (1, 2)),), Verdict.ACCEPT)
    from_links = Rule((within(IIF, (1, 2)),), Verdict.ACCEPT)
    assert verdict([to_links]) == OwnerPolicy()
    assert verdict([to_links], Verdict.DROP) == OwnerPolicy(None, "", both, place)
    assert verdict([from_links], Verdict.DROP) == OwnerPolicy(Obstacle.ARRIVALS_DIFFER, place)
    assert verdict([], Verdict.DROP) == OwnerPolicy(Obstacle.DROPS_TUNNEL, place)
    prohibited = [RoutingRule(9, 4, RuleAction.PROHIBIT, iif=name) for name in sorted(both)]
    assert verdict([], routing=prohibited) == OwnerPolicy(Obstacle.ARRIVALS_DIFFER, "ip rule 9")
    assert verdict([], routing=prohibited[:1]) == OwnerPolicy()


def test_what_takes_too_long_to_judge_is_left_to_the_igp(monkeypatch):
    monkeypatch.setattr(treatment, "MOST_STEPS", 10)
    policy = verdict([Rule((within(PORT, (n, n)),), Verdict.DROP) for n in range(20)])
    assert policy.obstacle and policy.unlike_tunnel == {"eth1", "eth2"}
