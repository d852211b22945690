"""What `nft --json --terse --numeric-protocol list ruleset` prints, as chains."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sidestep.core.policy.ruleset import (
    PROTOCOLS,
    Chain,
    Effect,
    Hook,
    Key,
    Rule,
    Test,
    Value,
    addresses,
    equals,
)
from sidestep.daemon.kernel.nftables import OWN_TABLE
from sidestep.daemon.kernel.policy.iptables_save import OBSERVING_TARGETS

_FAMILIES = {"ip": (4,), "ip6": (6,), "arp": ()}
_VERDICTS = {effect.name.lower(): effect for effect in Effect} | {"reject": Effect.DROP}
_OBSERVING = {"counter", "log", "continue", "set", "last"}
_TESTING = {"limit", "quota", "meter", "ct count"}
_KEYS = {
    "iif": Key.IIFNAME,
    "oif": Key.OIFNAME,
    "l4proto": Key.PROTOCOL,
    "nexthdr": Key.PROTOCOL,
    "nfproto": Key.FAMILY,
    **{key.value: key for key in Key},
}
_NUMBERS = {
    Key.FAMILY: {"ipv4": 4, "ipv6": 6},
    Key.IIFGROUP: {"default": 0},
    Key.OIFGROUP: {"default": 0},
    Key.PROTOCOL: PROTOCOLS,
}


def parse(text: str) -> list[Chain]:
    """All but sidestep's own table. Raises `ValueError`, `LookupError` or `TypeError`."""
    chains: dict[tuple[str, str], Chain] = {}
    entries = json.loads(text)["nftables"]
    for found in (entry["chain"] for entry in entries if "chain" in entry):
        table, hook = f"{found['family']} {found['table']}", found.get("hook")
        of_device = hook in ("ingress", "egress") or found["family"] == "bridge"
        hook = hook and (Hook.DEVICE if of_device else Hook(hook))
        families, drops = _FAMILIES.get(found["family"], (4, 6)), found.get("policy") == "drop"
        chains[table, found["name"]] = Chain(table, found["name"], families, hook, drops)
    for found in (entry["rule"] for entry in entries if "rule" in entry):
        chain = chains[f"{found['family']} {found['table']}", found["chain"]]
        place = f"the nftables rule with handle {found['handle']} in {chain}"
        for tests, effect, target in _effects(found["expr"], ()):
            chain.rules.append(Rule(tests, effect, place, chains.get((chain.table, target))))
    return [chain for chain in chains.values() if chain.table != f"inet {OWN_TABLE}"]


def _effects(
    statements: list[Any], tests: tuple[Test, ...]
) -> Iterator[tuple[tuple[Test, ...], Effect, str]]:
    for statement in statements:
        # nft prints a statement that has no JSON form as text.
        ((kind, body),) = statement.items() if isinstance(statement, dict) else [("", statement)]
        if kind == "xt" and body:  # One of iptables' extensions, of which nft has only the name.
            if body["name"] in (*OBSERVING_TARGETS, "comment"):
                continue
            kind = "limit" if body["type"] == "match" else body["name"].lower()
        if kind == "match":
            tests += _tests(body["left"], body["op"], body["right"])
        elif kind in _TESTING:
            tests += (Test(json.dumps(statement)),)
        elif kind == "vmap" and isinstance(body["data"], dict):
            for value, verdict in body["data"]["set"]:
                yield from _effects([verdict], tests + _tests(body["key"], "==", value))
        elif kind in _VERDICTS:
            yield tests, _VERDICTS[kind], body["target"] if kind in ("jump", "goto") else ""
        elif kind not in _OBSERVING and not (kind == "mangle" and "nftrace" in str(body["key"])):
            yield tests, Effect.ALTER, ""
            # It may read the devices, and it may also let the packet in.
            yield (*tests, Test(json.dumps(statement))), Effect.ACCEPT, ""


def _tests(left: Any, operator: str, right: Any) -> tuple[Test, ...]:
    implied: tuple[Test, ...] = ()
    with suppress(LookupError, TypeError, ValueError, AttributeError):
        ((kind, what),) = left.items()
        header = what["protocol"] if kind == "payload" else ""
        if header in ("ip", "ip6"):
            implied = (equals(Key.FAMILY, _FAMILIES[header][0]),)
        elif header in PROTOCOLS:
            implied = (equals(Key.PROTOCOL, PROTOCOLS[header]),)
        name = what["field" if header else "key"]
        if (header, name) == ("icmpv6", "type") and operator == "==":
            names = right["set"] if isinstance(right, dict) else [right]
            if all(name.startswith(("nd-", "mld")) for name in names):
                return (*implied, equals(Key.ICMPV6_TYPE, 135))
        understood = {
            "meta": name != "protocol",
            "ct": name == "state",
            "payload": header in ("ip", "ip6") or name == "dport",
        }
        if understood[kind] and operator in ("==", "!=", "in"):
            return (*implied, Test(_KEYS[name], _values(_KEYS[name], right), operator == "!="))
    return (*implied, Test(json.dumps([left, operator, right])))


def _values(key: Key, right: Any) -> tuple[Value, ...]:
    match right:
        case {"set": list(members)} | list(members):
            return tuple(value for member in members for value in _values(key, member))
        case {"range": [first, last]}:
            return ((int(_values(key, first)[0][0]), int(_values(key, last)[0][1])),)
        case {"prefix": {"addr": address, "len": length}}:
            return (addresses(f"{address}/{length}"),)
        case int() if key is not Key.FAMILY:
            return ((right, right),)
        case str() if key in (Key.SADDR, Key.DADDR):
            return (addresses(right),)
        case str() if key in _NUMBERS:
            return ((_NUMBERS[key][right],) * 2,)
        case str() if key in (Key.IIFNAME, Key.OIFNAME, Key.STATE):
            # A named set is not listed, and a flow may have been exempted from tracking.
            if not right.startswith(("@", "*", "untracked")):
                return (right,)
    raise ValueError(right)
