import gzip
import io
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.daemon import formats
from sidestep.daemon.formats.terminal_log import clean
from sidestep.daemon.formats.text import read_text, safe_name
from tests import recordings
from tests.daemon.formats import samples

TEXT = "Zürich,Genève,10\nGenève,Málaga,20\nMálaga,Zürich,5\n"
FILES = samples.TRIANGLES | {
    "accents": TEXT,
    "rocketfuel": samples.ROCKETFUEL,
    "containerlab": samples.CONTAINERLAB,
    "yang": samples.YANG_OSPFV2,
    "frr": recordings.printout("frr", "r7", recordings.WHOLE["frr"][0]),
    "frr json": recordings.printout("frr10", "r7", recordings.WHOLE["frr10"][1]),
    "bird": recordings.printout("bird", "r7", recordings.WHOLE["bird"][0]),
}


def paged(text, mark):
    lines = text.splitlines(keepends=True)
    return "".join(mark * (number % 3 == 1) + line for number, line in enumerate(lines)).encode()


ENCODINGS = "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ENCODINGS},
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "vtysh": lambda text: f"r1# show it\n{text}\nr1# ".encode(),
    "bash": lambda text: (
        f"\x1b]0;t\x07\x1b[32mme@r1:~/a\x1b[0m$ cat x\n{text}\nme@r1:~/a$ ".encode()
    ),
    "redhat": lambda text: f"[root@r1 ~]# sudo cat x\n{text}".encode(),
    "powershell": lambda text: f"PS C:\\Users\\me> type x\n{text}".encode("utf-16"),
    "fence": lambda text: f"```text\n{text}\n```\n".encode(),
    "more": lambda text: paged(text, "\x1b[7m--More--(12%)\x1b[27m\r\x1b[K"),
    "pasted more": lambda text: paged(text, " --More-- \n"),
    "less": lambda text: paged(text, ":\x1b[K\r\x1b[K") + b"\n(END)",
    "cisco more": lambda text: paged(text, " --More-- " + "\b" * 9 + " " * 9 + "\b" * 9),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_as_people_save_it_gives_the_clean_files_result(name):
    expected = formats.loads(FILES[name])
    for how, save in SAVED.items():
        assert formats.loads(save(FILES[name])) == expected, how


def test_a_log_is_parted_at_its_prompts_and_a_plain_text_is_not_copied():
    log = clean("motd\nr1# show a\none\nr1# show b\ntwo\nr2# show a\nthree")
    assert [*log.sessions()] == [("", 0, "motd\n"), ("r1", 2, "one\n\ntwo\n"), ("r2", 6, "three")]
    (session,) = clean(TEXT).sessions()
    assert session.text is TEXT


WESTERN = st.text("abcXYZ1\u00e4\u00e7\u00c9\u00f1\u00f8\u00df\u0153", min_size=1, max_size=9)


@given(st.lists(WESTERN, min_size=2, max_size=2, unique=True), st.sampled_from(ENCODINGS))
def test_any_western_name_comes_back(names, encoding):
    text = "from;to;metric\r\nr{};r{};10\r\n".format(*names)
    assert set(formats.loads(text.encode(encoding)).routers()) == {f"r{name}" for name in names}


@pytest.mark.parametrize("encoding", ["cp1252", "cp1250", "macroman"])
def test_a_code_page_is_reported(tmp_path, encoding):
    (tmp_path / "net").write_bytes("Köln,Bonn,1\n".encode(encoding))
    assert "read as Windows-1252; if names look wrong" in formats.read([tmp_path / "net"]).notes[0]


def test_a_plain_config_loads_none_of_the_readers_libraries(tmp_path):
    (tmp_path / "config").write_text('router = "r1"\n')
    script = (
        "import pathlib, sys, sidestep.daemon.cli.run, sidestep.daemon.config.reader as reader\n"
        "reader.load_config(pathlib.Path(sys.argv[1]))\n"
        "print(*{'chardet', 'sidestep.daemon.formats.registry'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "config"]) == b"\n"


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(samples.CSV.encode("utf-16"))))
    assert formats.load(["-"]) == samples.TRIANGLE


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(TEXT.encode())[:-9], "gzip data is cut short"),
        (gzip.compress(bytes(3 * 2**20)), "larger than 1 MiB"),
        (b"x" * (2**20 + 1), "larger than 1 MiB"),
        (TEXT.encode("utf-16")[:-1], "not UTF-16 text at byte .* cut short"),
        (TEXT.encode("cp850"), "not CP1252 text at byte 1, .* save it as UTF-8"),
        (TEXT.encode() + bytes(9), "only partly written"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, data, message):
    (tmp_path / "net").write_bytes(data)
    with pytest.raises(InputError, match=f"net[:,] .*{message}"):
        read_text(tmp_path / "net", limit=2**20)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="absent: cannot read it: No such file"):
        formats.load([tmp_path / "absent"])
    with pytest.raises(InputError, match="this is a folder"):
        formats.load([tmp_path])


def test_a_config_is_left_as_it_is():
    config = '#\n# show more\n[repair]#\nrouter = "a --More-- b$"\n[[source]]\n'
    assert clean(config).text == config


@given(st.text(st.characters(), max_size=300))
def test_a_safe_name_is_printable_short_and_stays_so(name):
    safe = safe_name(name)
    assert safe.isprintable()
    assert len(safe) <= 255
    assert safe_name(safe) == safe
