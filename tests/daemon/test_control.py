import asyncio
import json
import stat
import tomllib

import pytest

from sidestep.core.errors import SetupError
from sidestep.daemon import VERSION
from sidestep.daemon.service.show import server
from sidestep.daemon.service.show.client import ask
from tests.support import ROOT, sidestep

VIEWS = {"status": lambda: {"state": "ready"}, "routes": lambda: {"routes": "x" * 5_000_000}}


def with_server(path, scenario):
    async def run():
        async with server.serving(path, "", VIEWS):
            return await scenario()

    return asyncio.run(run())


@pytest.fixture
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("c") / "s"


def test_only_the_owner_may_ask_and_the_socket_goes_with_the_daemon(path):
    async def scenario():
        return stat.S_IMODE(path.stat().st_mode), await asyncio.to_thread(ask, path, "routes")

    assert with_server(path, scenario) == (0o600, VIEWS["routes"]() | {"version": VERSION})
    with pytest.raises(SetupError, match="no daemon answers"):
        ask(path, "status")


@pytest.mark.parametrize(
    "request_", [b"\n", b"[1]\n", b'{"show": []}\n', b"\xff\n", b"[" * 999 + b"\n"]
)
def test_a_bad_request_gets_an_error(path, request_):
    async def scenario():
        reader, writer = await asyncio.open_unix_connection(path)
        writer.write(request_)
        return await reader.read()

    assert b"error" in with_server(path, scenario)


def test_slow_and_oversized_clients_are_dropped_and_hold_up_nobody(path, monkeypatch):
    monkeypatch.setattr(server, "REQUEST_SECONDS", 0.5)

    async def scenario():
        mute, deaf, verbose = [await asyncio.open_unix_connection(path) for _ in range(3)]
        deaf[1].write(b'{"show": "routes"}\n')
        verbose[1].write(b"x" * 2 * server.MAX_REQUEST_BYTES)
        answer = await asyncio.to_thread(ask, path, "status")
        return answer, await mute[0].read(), await verbose[0].read()

    assert with_server(path, scenario) == ({"state": "ready", "version": VERSION}, b"", b"")


def test_a_socket_in_use_or_a_plain_file_is_left_alone(path):
    async def scenario():
        with pytest.raises(SetupError, match="another daemon"):
            async with server.serving(path, "", VIEWS):
                pass

    with_server(path, scenario)
    path.write_text("mine")
    with pytest.raises(SetupError, match="cannot open"):
        with_server(path, scenario)
    assert path.read_text() == "mine"


def test_the_version_is_the_packages():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == VERSION


def test_a_daemon_of_another_version_is_only_quoted_as_json(path, monkeypatch):
    monkeypatch.setattr(server, "VERSION", "0.0.1")
    (config := path.with_name("config")).write_text(f'control_socket = "{path}"')
    show = "show", "--socket", path

    async def scenario():
        commands = (*show, "--json"), show, ("reload", "-c", config)
        return [await asyncio.to_thread(sidestep, *words) for words in commands]

    quoted, *refused = with_server(path, scenario)
    assert json.loads(quoted.stdout) == {"state": "ready", "version": "0.0.1"}
    assert [(each.returncode, "restart it" in each.stderr) for each in refused] == [(2, True)] * 2
