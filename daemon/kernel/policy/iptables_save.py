"""What `iptables-save` and its relatives print, as chains."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import suppress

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
)

OBSERVING_TARGETS = ("LOG", "NFLOG", "TRACE", "AUDIT")
_VERDICTS = {
    "ACCEPT": Effect.ACCEPT,
    "DROP": Effect.DROP,
    "REJECT": Effect.DROP,
    "RETURN": Effect.RETURN,
}
_KEYS = {
    "-i": Key.IIFNAME,
    "-o": Key.OIFNAME,
    "-s": Key.SADDR,
    "-d": Key.DADDR,
    "-p": Key.PROTOCOL,
    "--dport": Key.DPORT,
    "--dports": Key.DPORT,
    "--icmpv6-type": Key.ICMPV6_TYPE,
    "--state": Key.STATE,
    "--ctstate": Key.STATE,
}
_PLAIN_MODULES = {"tcp", "udp", "icmp6", "multiport", "state", "conntrack", "comment"}
"""Their options say all that they test."""


def parse(text: str, command: str) -> list[Chain]:
    """`command` is such as `ip6tables-legacy`. Raises `ValueError` or `LookupError`."""
    chains: dict[tuple[str, str], Chain] = {}
    table, families = "", (6,) if command.startswith("ip6") else (4,)
    for line in text.splitlines():
        if line.startswith("*"):
            table = f"{command} -t {line[1:]}"
        elif line.startswith(":"):
            name, policy = line[1:].split()[:2]
            hook = None if policy == "-" else Hook(name.lower())
            chains[table, name] = Chain(table, name, families, hook, policy == "DROP")
        elif line.startswith("-A "):
            _, name, *words = shlex.split(line)
            tests: list[Test] = []
            for negated, option, arguments in _options(words):
                if option in ("-j", "-g"):
                    target = chains.get((table, arguments[0]))
                    calls = Effect.JUMP if option == "-j" else Effect.GOTO
                    effect = calls if target else _VERDICTS.get(arguments[0], Effect.ALTER)
                    if arguments[0] not in OBSERVING_TARGETS:
                        rule = Rule(tuple(tests), effect, f"`{table} {line}`", target)
                        chains[table, name].rules.append(rule)
                    break
                if option != "--comment" and not (
                    option == "-m" and {*arguments} <= _PLAIN_MODULES
                ):
                    tests.append(_test(negated, option, arguments))
    return list(chains.values())


def _options(words: list[str]) -> Iterator[tuple[bool, str, list[str]]]:
    """Each option with its arguments, and whether it is negated."""
    starts = [
        n
        for n, word in enumerate(words)
        if word.startswith("-") and words[n - 1 : n] != ["--comment"]
    ]
    for start, end in zip(starts, [*starts[1:], len(words)], strict=False):
        arguments = [word for word in words[start + 1 : end] if word != "!"]
        yield words[start - 1 : start] == ["!"], words[start], arguments


def _test(negated: bool, option: str, arguments: list[str]) -> Test:
    with suppress(LookupError, ValueError):
        key = _KEYS[option]
        return Test(key, tuple(_value(key, text) for text in arguments[0].split(",")), negated)
    return Test(" ".join([option, *arguments]), negated=negated)


def _value(key: Key, text: str) -> Value:
    if key in (Key.IIFNAME, Key.OIFNAME):
        return text.removesuffix("+") + "*" * text.endswith("+")
    if key in (Key.SADDR, Key.DADDR):
        return addresses(text)
    if key is Key.STATE and text in ("NEW", "ESTABLISHED", "RELATED", "INVALID"):
        return text.lower()
    first, _, last = text.partition(":")
    low = PROTOCOLS.get(first) or int(first)
    return low, int(last or low)
