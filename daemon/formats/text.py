"""Files as people save them, turned into clean text once, for every format.

Three layers come off in turn: the container (gzip), the encoding, and whatever a terminal added
(color codes, pager marks, prompts). A prompt leaves an empty line, so that a message points at
the line that the user's editor shows.
"""

from __future__ import annotations

import codecs
import gzip
import io
import re
import reprlib
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_BYTES, MAX_NAME
from sidestep.daemon.formats.terminal_log import without_log_marks

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"%PDF-": "a PDF document; save the text itself",
    b"{\\rtf": "rich text; save it as plain text",
}
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "cp1250", "cp1251")

_ESCAPE = re.compile(
    r"\x1b(?:\[[0-?]{0,40}[ -/]?[@-~]|\][^\x07\x1b\n]{0,500}(?:\x07|\x1b\\)|[()].|[=>])"
)
_LONG_QUOTATION = re.compile(r"""(?<!\w)(['"])((?:(?!\1).){55})(?:(?!\1).){200,}\1""")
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
_PROMPT = re.compile(rf"^(?![#>]){_HOST}[#>$] ?(?:{_COMMAND})? *$", re.MULTILINE)


def display_name(path: str | Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any `InputError` that does not already start with it.

    A library's message may quote all that it was given, so long quotations are cut here.
    """
    try:
        yield
    except InputError as error:
        error.args = (_LONG_QUOTATION.sub(r"\1\2...\1", str(error)),)
        if not str(error).startswith((f"{place}:", f"{place},")):
            joint = ", " if str(error).startswith("line ") else ": "
            error.args = (f"{place}{joint}{error}",)
        raise


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    """A file's text with `\\n` line ends, however it was saved. `-` is standard input."""
    with located(display_name(path)):
        return clean(decode(read_bytes(path, limit))[0])


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    """A file's content, decompressed."""
    try:
        if str(path) == "-":
            return unpack(_read_at_most(sys.stdin.buffer, limit), limit)
        with Path(path).open("rb") as file:
            _check_size(Path(path).stat().st_size, limit)
            return unpack(_read_at_most(file, limit), limit)
    except IsADirectoryError:
        raise InputError("this is a folder; name the files in it") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def unpack(data: bytes, limit: int = MAX_BYTES) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return _read_at_most(file, limit)
    except EOFError:
        raise InputError("the gzip data is cut short; copy the file again") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged ({error})") from None


def _read_at_most(file: IO[bytes] | gzip.GzipFile, limit: int) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(2**20):
        content.write(chunk)
        _check_size(content.tell(), limit)
    return content.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"larger than {limit / 2**20:g} MiB, which is the most that sidestep reads"
        )


def decode(data: bytes) -> tuple[str, str]:
    """The text, and the code page if one had to be guessed."""
    for magic, what in _CONTAINERS.items():
        if data.startswith(magic):
            raise InputError(f"this is {what}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf_16(data[:400])
    guess = ""
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or (error.reason == "unexpected end of data" and len(data) - error.start > 1):
            raise InputError(
                f"the {(encoding or 'utf-8').upper()} text is damaged or cut short "
                f"at byte {error.start}"
            ) from None
        if _is_mostly_utf_8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line}: the byte 0x{data[error.start]:02x} is not UTF-8, though the rest is"
            ) from None
        declared = _declared_encoding(data)
        guess = "" if declared else _likeliest_code_page(data)
        text = data.decode(declared or guess, errors="replace")
    if "\0" in text:
        raise InputError("this is binary data, or text that was only partly written")
    return text.replace("\ufeff", ""), guess


def _unmarked_utf_16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) * 4 > len(head) and min(even, odd) * 20 < len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_mostly_utf_8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - faults > faults


def _declared_encoding(data: bytes) -> str:
    """The code page that an XML declaration names, if Python has it."""
    declared = re.match(
        rb"<\?xml[^>]{1,40}encoding=.((?:iso|windows|cp|koi|shift|euc|gb|big)[\w-]{1,10})",
        data,
        re.IGNORECASE,
    )
    try:
        return codecs.lookup(declared[1].decode()).name if declared else ""
    except LookupError:
        return ""


def _likeliest_code_page(data: bytes) -> str:
    """The code page under which the accented words look most like words."""
    start = max(0, next(re.finditer(rb"[\x80-\xff]", data)).start() - 20)
    words = re.findall(rb"[A-Za-z\x80-\xff]+", data[start : start + 2**16])
    accented = [word for word in words if not word.isascii()]

    def plausible(word: str) -> bool:
        cased = word.islower() or word.istitle() or word.isupper()
        latin = sum(letter < "\u0250" for letter in word)
        unaccented = sum(letter.isascii() for letter in word)
        one_script = latin == 0 or (latin == len(word) and unaccented > 0)
        return word.isalpha() and cased and one_script and not set(word) & set("ƒªºµˆ")

    return max(
        _CODE_PAGES,
        key=lambda page: sum(plausible(word.decode(page, errors="replace")) for word in accented),
    )


def clean(text: str) -> str:
    """The text less what a terminal added. A prompt's line is left empty."""
    if "\x1b" in text:
        text = _ESCAPE.sub("", text.replace(_LESS_PROMPT, ""))
    if any(word in text for word in ("More", "MORE", "more", "(END)")):
        text = _PAGER.sub("", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
        text = text.replace("\n\r", "\n").replace("\r", "\n")
    text = without_log_marks(text.removesuffix("\x1a"))
    if not text.isascii():
        text = text.replace("\xa0", " ").replace("\u200b", "")
    if "```" in text:
        text = _FENCE.sub("", text)
    if any(mark in text for mark in "#>$"):
        text = _PROMPT.sub("", text)
    return text


def safe_name(name: str) -> str:
    """A hostname that is short and printable, with any control character spelled out."""
    name = name[:MAX_NAME].strip()
    if not name.isascii():
        name = unicodedata.normalize("NFC", name)
    if name.isprintable():
        return name
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)[:MAX_NAME].strip()


def excerpt(value: object) -> str:
    """A piece of the input, quoted and short enough for a message."""
    text = repr(value[:60]) if isinstance(value, str) else reprlib.repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
