"""Files as people save them, turned into clean text once, for every format.

Three layers come off in turn: the container (gzip), the encoding, and whatever a terminal added
(see `terminal_log`).
"""

from __future__ import annotations

import gzip
import io
import re
import reprlib
import sys
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_BYTES, MAX_NAME
from sidestep.daemon.formats.terminal_log import clean

_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"%PDF-": "a PDF document; save the text itself",
    b"{\\rtf": "rich text; save it as plain text",
}
# A few names are too little to tell one code page from another, so only Windows' own is offered.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
_BINARY = "this is binary data, or text that was only partly written"
_LONG_QUOTATION = re.compile(r"""(?<!\w)(['"])((?:(?!\1).){55})(?:(?!\1).){200,}\1""")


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


@contextmanager
def parsing(place: str) -> Iterator[None]:
    """Like `located`, around code that raises `ValueError` for a field that it cannot parse."""
    with located(place):
        try:
            yield
        except ValueError as error:
            raise InputError(str(error)) from None


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    """A file's text with `\\n` line ends, however it was saved. `-` is standard input."""
    with located(display_name(path)):
        return clean(decode(read_bytes(path, limit))[0]).text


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
    encoding: str | None = "ascii"
    # chardet holds 26 MB from its first call, which would double a daemon with a plain config.
    if not data.isascii() or b"\0" in data:
        import chardet

        encoding = chardet.detect(
            data, max_bytes=len(data), include_encodings=_ENCODINGS, compat_names=False
        )["encoding"]
    if not encoding:
        raise InputError(_BINARY)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"it is not {encoding.upper()} text at byte {error.start}, so it is damaged, cut short "
            "or in another encoding; save it as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(_BINARY)
    return text.replace("\ufeff", ""), "Windows-1252" if encoding == "cp1252" else ""


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not empty, without their indentation, which pasting often loses."""
    for number, line in enumerate(text.split("\n"), 1):
        if stripped := line.strip():
            yield number, stripped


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


def some(names: Sequence[str], most: int = 3, longest: int = 60) -> str:
    """The first few of a list, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(safe_name(name[:longest]) for name in names[:most]) + more


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or f'{one}s'}"
