import asyncio

import pytest
from structlog.testing import capture_logs

from sidestep.daemon.formats import loads
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.file import FileSource

FIRST, SECOND = "a,b,1\nb,c,1\n", "a,b,1\nb,c,1\nc,a,1\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "net.csv").write_text(FIRST)
    return tmp_path / "net.csv"


def read(source):
    return asyncio.run(source.read())


def test_only_a_change_gives_a_new_snapshot(path):
    source = FileSource(path, settle_seconds=0)
    first = read(source)
    assert first.database == loads(FIRST)
    assert read(source) is first
    path.write_text(f"# the same network\n{FIRST}")
    assert read(source) is first
    path.with_suffix(".new").write_text(SECOND)
    path.with_suffix(".new").replace(path)
    assert read(source).database == loads(SECOND)


def test_a_file_that_is_still_open_is_not_a_smaller_network(path):
    source = FileSource(path, settle_seconds=0)
    with path.open("w") as writer:
        print("a,b,1", file=writer, flush=True)
        with pytest.raises(SourceError, match="still being written"):
            read(source)
        print("b,c,1", file=writer, flush=True)
    assert read(source).database == loads(FIRST)


def test_a_file_that_is_still_growing_is_not_a_smaller_network(path):
    async def append_meanwhile():
        reading = asyncio.create_task(FileSource(path, settle_seconds=0).read())
        await asyncio.sleep(0)
        path.write_text(SECOND)
        await reading

    with pytest.raises(SourceError, match="still being written"):
        asyncio.run(append_meanwhile())


def test_it_recovers_from_a_vanished_or_broken_file(path):
    source = FileSource(path, settle_seconds=0)
    first = read(source)
    path.unlink()
    with pytest.raises(SourceError, match="No such file"):
        read(source)
    path.write_text('{"areas": [{"nodes": [')
    for _ in range(2):
        with pytest.raises(SourceError, match="cut short"):
            read(source)
    path.write_text(FIRST)
    assert read(source) is first


def test_a_guess_about_the_file_goes_to_the_log(path):
    path.write_text("a,b,1\nb,a,1\n")
    with capture_logs() as entries:
        read(FileSource(path, settle_seconds=0))
    assert "from both ends" in entries[0]["note"]
