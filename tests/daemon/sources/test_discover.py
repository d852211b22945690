import socket
import tempfile
from pathlib import Path

from sidestep.daemon.sources.opening import discover


def test_only_sockets_that_a_daemon_listens_on_count():
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX) as ospfd,
        socket.socket(socket.AF_UNIX) as bird,
    ):
        control = Path(folder, "bird.ctl")

        def found():
            return [source.name for source in discover([folder, folder], [f"{folder}/no", control])]

        ospfd.bind(f"{folder}/ospfd.vty")
        bird.bind(str(control))
        assert found() == []
        bird.listen()
        assert found() == [f"BIRD at {control}"]
        ospfd.listen()
        assert found() == [f"FRR at {folder}", f"BIRD at {control}"]
