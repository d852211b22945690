import asyncio
import stat

import pytest

from sidestep.core.errors import SetupError
from sidestep.daemon.service import control_server as server
from sidestep.daemon.service.control_client import ask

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

    assert with_server(path, scenario) == (0o600, VIEWS["routes"]())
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

    assert with_server(path, scenario) == ({"state": "ready"}, b"", b"")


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
