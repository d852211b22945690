"""Reads the commands in the manual's code blocks, and compares what they print with the page."""

import re
from textwrap import dedent

from tests.support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
VARYING = re.compile(
    r"""[\d,.]+\ m?s\b                         # a duration
      | (\d{4}-\d\d-\d\d\ )?\d\d:\d\d:[\d.]+   # a time
      | \b4000000\d+                           # a nexthop group's ID
    """,
    re.VERBOSE,
)


def steps(page, kinds=("sh", "console")):
    """Each command, with the output that the page shows for it. An `sh` block shows none."""
    for kind, indented in BLOCK.findall(page.read_text()):
        if kind not in kinds:
            continue
        block = dedent(indented).replace("\\\n", "")
        if kind == "sh":
            yield from ((line, "...") for line in block.splitlines())
        else:
            yield from (step.partition("\n")[::2] for step in re.split(r"(?m)^\$ ", block)[1:])


def steady(text):
    lines = (" ".join(VARYING.sub("#", line).split()) for line in text.splitlines())
    # `show status` has that line if a link came up late, and the tutorial says so.
    return [line + "\n" for line in lines if line and not line.startswith("Change ")]


def matches(shown, printed):
    """A line of `...` stands for any number of lines."""
    pattern = "".join(r"(.*\n)*" if line == "...\n" else re.escape(line) for line in steady(shown))
    return bool(re.fullmatch(pattern, "".join(steady(printed))))
