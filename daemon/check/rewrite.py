"""Commands that make the owner's rules treat the tunnel as they treat one of the IGP's links.

They are worked out from what the owner's own tools list, so that they read as the owner's rules do.
A rule that masquerades is left alone: on the tunnel it would translate to a color address, and the
answers to that have no repair.
"""

from __future__ import annotations

import re
import shlex
import subprocess
from collections import Counter
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple

from sidestep.core.fib.layout import PROTOCOL, TUNNEL_DEVICE
from sidestep.core.policy.ruleset import Device
from sidestep.core.policy.treatment import Chain

_IPTABLES_TABLES = ("filter", "nat", "mangle", "raw", "security")
_DEVICE_KEY = r"[io]if(?:name|group)?"
_KEY = rf"(?:{_DEVICE_KEY}|[a-z0-9]+ [a-z0-9]+)"
_QUOTED = r'"[^"]*"'
_TEST = re.compile(
    rf"(?:comment|prefix) {_QUOTED}|(?<!\S)(?<!\. )((?:{_KEY} \. )*{_DEVICE_KEY}(?: \. {_KEY})*) "
    rf"(!= |vmap |map )?(\{{ [^{{}}]* \}}|@\w+|{_QUOTED}|\d+)"
)
_SET = re.compile(r"^\t(?:set|map) (\w+) \{(?:(?!\n\t\}).)*?elements = (\{.*?\})", re.M | re.S)
_CHAIN_OR_RULE = re.compile(r"^\tchain (\S+) \{|^\t\t(.*) # handle (\d+)$", re.MULTILINE)
_STRICT_PATH = re.compile(r"(fib saddr(?: \. mark)?) \. iif")
_COUNTED = re.compile(r"counter packets \d+ bytes \d+")


class Model(NamedTuple):
    """The link that the tunnel is to be like, among all of the IGP's."""

    link: Device
    links: Sequence[Device]

    def devices(self, *, other_side_is_link: bool) -> Sequence[Device]:
        """For traffic that the model link sends or takes on its other side, any link stands in."""
        return self.links if other_side_is_link else [self.link]


def listing(*command: str) -> str:
    """What a tool prints, or nothing if it is absent or fails."""
    try:
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=30, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return ""


def iptables_command(chain: Chain) -> list[str]:
    """How the owner reaches the chain's table, if it is one of iptables'."""
    family, table = chain.table.name.split(" ", 1)
    if family.endswith("-legacy"):
        return [family, "-t", table]
    if family in ("ip", "ip6") and table in _IPTABLES_TABLES and chain.base.name.isupper():
        return [f"{family}tables-nft", "-t", table]
    return []


def table_commands(chain: Chain, model: Model) -> list[str]:
    if command := iptables_command(chain):
        return list(iptables_commands(command, listing(*command, "-S"), model))
    table = chain.table.name
    text = listing("nft", "--handle", "list", "table", *table.split(" ", 1))
    return list(dict.fromkeys(nft_commands(table, text, model)))


def rule_commands(family: int, text: str, link: str) -> Iterator[str]:
    """For the policy rules that `ip rule` lists."""
    for line in text.splitlines():
        priority, *words = line.replace("[detached]", "").split()
        if "not" not in words and f" iif {link} " in f" {' '.join(words)} ":
            words[words.index("iif") + 1] = TUNNEL_DEVICE
            yield shlex.join(["ip", f"-{family}", "rule", "add", "priority", priority[:-1], *words])


def iptables_commands(command: list[str], text: str, model: Model) -> Iterator[str]:
    """A rule can name one device on each side, so it gets copies. The last rule comes first."""
    counts: Counter[str] = Counter()
    commands = []
    for words in (shlex.split(line) for line in text.splitlines() if line.startswith("-A ")):
        _, chain, *rule = words
        counts[chain] += 1
        if "rpfilter" in rule and "--loose" not in rule:
            rule.insert(rule.index("rpfilter") + 1, "--loose")
            commands.append([*command, "-R", chain, str(counts[chain]), *rule])
        named = {
            place + 1: rule[place + 1].replace("+", "*")
            for place, word in enumerate(rule[:-1])
            if word in ("-i", "-o") and rule[place - 1] != "!"
        }
        is_link = any(fnmatchcase(model.link.name, name) for name in named.values())
        choices = [
            [(place, rule[place]), (place, TUNNEL_DEVICE)]
            for place, name in named.items()
            if any(fnmatchcase(d.name, name) for d in model.devices(other_side_is_link=is_link))
            and not fnmatchcase(TUNNEL_DEVICE, name)
        ]
        for changes in list(product(*choices))[1:] if "MASQUERADE" not in rule else ():
            copy = [dict(changes).get(place, word) for place, word in enumerate(rule)]
            commands.append([*command, "-I", chain, str(counts[chain] + 1), *copy])
    return map(shlex.join, reversed(commands))


def nft_commands(table: str, text: str, model: Model) -> Iterator[str]:
    sets = {f"@{name}": " ".join(elements.split()) for name, elements in _SET.findall(text)}
    chain = ""
    for name, rule, handle in _CHAIN_OR_RULE.findall(text):
        chain = name or chain
        if not rule or re.search(r"\bmasquerade\b", rule):
            continue
        rule = _COUNTED.sub("counter", rule)
        tests = [test for test in _TEST.finditer(rule) if test[1]]
        operands = [(test[1].split(" . "), _elements(sets.get(test[3], test[3]))) for test in tests]
        is_link = any(_twins(*operand, [model.link]) for operand in operands)
        devices, changed = model.devices(other_side_is_link=is_link), rule
        for test, (keys, elements) in reversed(list(zip(tests, operands, strict=True))):
            if not (twins := _twins(keys, elements, devices, only_new=True)):
                continue
            if test[3] not in sets:
                # An index would not outlast the device, which goes when sidestep stops.
                by_name = " . ".join(f"{k}name" if k in ("iif", "oif") else k for k in keys)
                widened = f"{by_name} {test[2] or ''}{{ {', '.join([*elements, *twins])} }}"
                changed = changed[: test.start()] + widened + changed[test.end() :]
            elif not {"iif", "oif"} & set(keys):
                added = f"add element {table} {test[3][1:]} {{ {', '.join(twins)} }}"
                yield shlex.join(["nft", added])
        if (changed := _STRICT_PATH.sub(r"\1", changed)) != rule:
            # nft 1.0.6 aborts on `replace rule` with a wildcard or a range in a set.
            place = f"rule {table} {chain} handle {handle}"
            yield shlex.join(["nft", f"add {place} {changed}; delete {place}"])


def _elements(operand: str) -> list[str]:
    return operand.strip("{ }").split(", ")


def _twins(
    keys: list[str], elements: list[str], devices: Sequence[Device], *, only_new: bool = False
) -> list[str]:
    """The elements that name one of the devices, with the tunnel in its place."""
    taken = {element.partition(" : ")[0] for element in elements} if only_new else set()
    twins = []
    for element in elements:
        key, colon, data = element.partition(" : ")
        parts = key.split(" . ")
        for place, (kind, part) in enumerate(zip(keys, parts, strict=False)):
            if not re.fullmatch(_DEVICE_KEY, kind):
                continue
            is_group = kind.endswith("group")
            names = [str(device.group) if is_group else device.name for device in devices]
            own = str(PROTOCOL) if is_group else f'"{TUNNEL_DEVICE}"'
            twin = " . ".join([*parts[:place], own, *parts[place + 1 :]])
            covered = any(fnmatchcase(twin, pattern) for pattern in taken)
            if not covered and any(fnmatchcase(name, part.strip('"')) for name in names):
                taken.add(twin)
                twins.append(twin + colon + data)
    return twins
