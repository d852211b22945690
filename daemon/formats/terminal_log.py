"""What a terminal adds to a router's output: color codes, pager marks, prompts, the time on each
line, console messages, and breaks in long lines.

Each leaves its line in place, so that a message points at the line that the user's editor shows.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

_ESCAPE = re.compile(
    r"\x1b(?:\[[0-?]{0,40}[ -/]?[@-~]|\][^\x07\x1b\n]{0,500}(?:\x07|\x1b\\)|[()].|[=>])"
)
_LESS_PROMPT = ":\x1b[K\r\x1b[K"
_PAGER = re.compile(
    r"(?<![^\n\r]) ?"
    r"(?:<--- More --->|---\(more(?: \d+%)?\)---|-- ?(?:More|MORE|more) ?--(?: ?\(\d+%\))?"
    r"|\(END\))"
    r"(?: ?\x08+ +\x08+| ?\r +\r| ?\r(?!\n)| *\r?\n)?"
)
_FENCE = re.compile(r"^```\w{0,20} *$", re.MULTILINE)
_HOST = (
    r"(?:\([\w.-]{1,40}\) )?"
    r"(?:PS [^\n>]{1,200}|\[[\w.-]+@[^\n\]]{1,200}\]|[\w/~][\w.@:~/\\()-]{0,200}(?<!:) ?)?"
)
_COMMAND = (
    r"(?:sh|sho|show|do|vtysh|birdc6?|birdcl|cat|type|more|less|sudo|docker|ssh|ip netns|netlab"
    r"|sidestep|term|terminal|exit|quit|Get-Content)(?: [^\n]*)?"
)
_PROMPT = re.compile(rf"^(?![#>])({_HOST})[#>$] ?({_COMMAND})? *$", re.MULTILINE)
_ROUTERS_COMMANDS = "sh", "do ", "term", "exit", "quit"
_FILTER = re.compile(r" da\w*\b[^|]*\|\s*(?:[ie]\b|inc|exc|e?grep|match|sec|beg|find|head|tail)")
_TIME = r"\d\d:\d\d:\d\d(?:[.,:]\d{1,6})?"
_STAMP = re.compile(
    rf"^(?:\[[\w /.,:-]{{0,20}}{_TIME}[\w :+-]{{0,12}}\]"
    rf"|(?:[\d/.-]{{8,10}}[ T])?{_TIME}Z?:?(?= |$)) ?",
    re.MULTILINE,
)
_MESSAGE = re.compile(
    rf"^[^\n%]{{0,50}}?{_TIME}[^\n%]{{0,80}}+%[A-Z][A-Z\d_-]{{1,60}}-[0-7]-[A-Z\d_]{{1,60}} ?: .*",
    re.MULTILINE,
)
_SAMPLE = 20
_NARROWEST = 60
_FRESH_LINE = re.compile(
    r"\s|$|\(Link|[A-Z][\w -]{1,24}+:\s|\S{1,255}\.\w\w-\w\w\s{0,40}+(?:[*\\\d]|Seq|$)"
    r"|IS-IS |Tag |OSPF |LSPID |Total |Level +System"
)


class Prompt(NamedTuple):
    line: int
    offset: int
    """Where its line, now empty, stands in the cleaned text."""
    host: str
    command: str

    @property
    def filters_a_database(self) -> bool:
        return bool(_FILTER.search(self.command[:500]))


class Session(NamedTuple):
    """What one router printed before the next one's prompt, or what one shell command printed."""

    host: str
    """The router's name in its prompt, if there is one."""
    lines_before: int
    text: str


class Log(NamedTuple):
    text: str
    prompts: list[Prompt]

    def sessions(self) -> Iterator[Session]:
        """A text with no prompt is one session, and is not copied."""
        host, lines_before, start = "", 0, 0
        for prompt in self.prompts:
            router = prompt.host if prompt.command.startswith(_ROUTERS_COMMANDS) else ""
            if prompt.command and (router != host or not router):
                yield Session(host, lines_before, self.text[start : prompt.offset])
                host, lines_before, start = router, prompt.line, prompt.offset + 1
        yield Session(host, lines_before, self.text[start:])


def clean(text: str) -> Log:
    """The text less what a terminal added, with `\\n` line ends, and the prompts that it had."""
    if "\x1b" in text:
        text = _ESCAPE.sub("", text.replace(_LESS_PROMPT, ""))
    if any(word in text for word in ("More", "MORE", "more", "(END)")):
        text = _PAGER.sub("", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
        text = text.replace("\n\r", "\n").replace("\r", "\n")
    text = _without_log_marks(text.removesuffix("\x1a"))
    if not text.isascii():
        text = text.replace("\xa0", " ").replace("\u200b", "")
    if "```" in text:
        text = _FENCE.sub("", text)
    prompts, line, position, removed = [], 1, 0, 0
    for found in _PROMPT.finditer(text) if any(mark in text for mark in "#>$") else ():
        line, position = line + text.count("\n", position, found.start()), found.start()
        # A router adds its mode to its name, as in `r1(config)`.
        host = found[1].partition("(config")[0]
        prompts.append(Prompt(line, position - removed, host, found[2] or ""))
        removed += len(found[0])
    return Log(_PROMPT.sub("", text) if prompts else text, prompts)


def _without_log_marks(text: str) -> str:
    """Times go only if nearly every line starts with one. Lines keep their numbers."""
    lines = [line for line in text[:4096].split("\n")[:-1] if line][:_SAMPLE]
    stamped = sum(bool(_STAMP.match(line)) for line in lines)
    if stamped >= max(4, len(lines) - 2) and any(
        word in text for word in ("OSPF", "IS-IS", "BIRD")
    ):
        text = _STAMP.sub("", text)
    return _MESSAGE.sub("", text) if "%" in text else text


def unwrap(text: str) -> str:
    """Join the lines that a terminal broke at its right edge, which may be inside a word.

    The longest lines are as long as the terminal was wide. Each is joined to the next, unless that
    plainly starts afresh.
    """
    lines = [line.rstrip() for line in text.split("\n")]
    width = max(map(len, lines))
    for index in range(len(lines) - 1, 0, -1):
        if len(lines[index - 1]) == width >= _NARROWEST and not _FRESH_LINE.match(lines[index]):
            lines[index - 1], lines[index] = lines[index - 1] + lines[index], ""
    return "\n".join(lines)
