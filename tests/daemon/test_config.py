import re
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.config import Config
from sidestep.core.errors import InputError
from sidestep.daemon.config import load_config, parse_config
from tests.support import ROOT, sidestep

EXAMPLE = ROOT / "config" / "sidestep.toml"


def test_the_example_states_the_defaults():
    assert load_config(EXAMPLE) == Config()


def test_a_choice_may_be_spelled_as_the_papers_spell_it():
    assert parse_config('[repair]\nmethods = ["mDT", "MRT"]').repair.methods == ("mdt", "mrt")


def test_a_snapshot_is_found_beside_its_config():
    config = load_config(ROOT / "config" / "snapshot.toml")
    assert (config.source[0].path, config.live) == (str(ROOT / "config" / "ring.csv"), False)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = f"# Zürich\n{EXAMPLE.read_text()}".replace("\n", "\r\n")
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path / "c.toml") == Config()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n[detect]\nintervall_ms = 5", "line 3: detect.intervall_ms: unknown key; did you mean"),
        ("[detect]\nmethods = []", "it belongs under [repair]"),
        ('[repair]\nrouter = "r1"', "it belongs at the top"),
        ('[repair]\nmethods = ["mtr"]', "line 2: repair.methods: 'mtr' is not known; did you mean"),
        ('[repair]\nmethods = "mrt"', "must be a list"),
        ("[repair]\nmethods = []", "name at least one"),
        ("[repair]\nflow_weight = nan", "must be between"),
        ("[detect]\ninterval_ms = true", "must be a whole number"),
        ("[detect]\nmultiplier = 1", "between 2 and 255"),
        ('[source]\nkind = "frr"', "written as [[source]]"),
        ('[[source]]\nkind = "frr"\n[[source]]\nkind = "quagga"', "line 4: source.kind"),
        ('[[source]]\npath = "x"', "'kind' is missing"),
        ('[[source]]\nkind = "file"', "needs path"),
        ('[[source]]\nkind = "frr"\n[[source]]\nkind = "file"\npath = "x"', "cannot be mixed"),
        ('[island]\ngadag_root = "r1"', "must all agree"),
        ('[repair]\nexclude_prefixes = ["10.0.0.1/8"]', "has host bits set"),
        ('[tunnel]\nblue = ["198.19.0.1"]', "first half of 198.18.0.0/15"),
        ("[hold]\nmax_hold_ms = 9000\nmax_wait_ms = 9000", "max_wait_ms must be at least"),
        ("router = \u201cr1\u201d", "use straight quotes"),
        ('router = "a\\u001b"', "control characters"),
        ("a = " + "[" * 5000, "nest too deeply"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_config(text)


def test_the_command_gives_one_line_and_status_2(tmp_path):
    (tmp_path / "c.toml").write_text("contol_socket = 1\n")
    result = sidestep("run", "-c", tmp_path / "c.toml")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "did you mean 'control_socket'" in result.stderr


def keys(section=Config):
    for field in fields(section):
        yield field.name
        for kind in (field.type, *get_args(field.type)):
            if is_dataclass(kind):
                yield from keys(kind)


def test_the_manual_covers_every_key():
    manual = (ROOT / "docs" / "configuration.md").read_text()
    assert [key for key in keys() if not re.search(rf"`\[*{key}\]*`", manual)] == []


KEY = st.sampled_from(sorted(set(keys())))
VALUE = st.sampled_from(
    ["0", "-1", "1e999", "true", '"frr"', '"::"', '"10.0.0.0/8"', "[]", '["mrt"]', "[[]]", "{}"]
)
LINE = KEY.map("[{}]".format) | KEY.map("[[{}]]".format) | st.builds("{} = {}".format, KEY, VALUE)


@given(st.lists(LINE, max_size=5))
def test_any_mix_of_keys_gives_a_config_or_a_message(lines):
    with suppress(InputError):
        assert isinstance(parse_config("\n".join(lines)), Config)
