"""What holds for inputs of every format."""

import gzip
import json
import resource

import pytest

from sidestep.daemon import formats
from sidestep.daemon.formats.base import Layout
from tests import recordings
from tests.daemon.formats import packets, samples
from tests.support import sidestep


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**contents):
        for name, content in contents.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(contents)

    return write


@pytest.mark.parametrize(
    "idle",
    [
        "from,to,metric\n",
        packets.pcap(),
        "       OSPF Router with ID (192.0.2.1)\n\n      Router Link States (Area 0.0.0.0)\n",
        samples.GML,
    ],
    ids=["header", "capture", "printout", "copy"],
)
def test_an_input_that_adds_nothing_is_named(files, idle):
    reading = formats.read(files(full=samples.CSV, idle=idle), partial=True)
    assert reading.snapshot.database == samples.TRIANGLE
    assert [note.split()[0] for note in reading.notes if "adds nothing" in note] == ["idle"]


def test_a_file_without_routers_may_add_something(files):
    summaries = [command for command in recordings.OSPF_TEXT if "summary" in command]
    others = [command for command in recordings.OSPF_TEXT if command not in summaries]
    paths = files(
        summaries=recordings.printout("frr", "r2", summaries),
        others=recordings.printout("frr", "r2", others),
        idle="from,to,metric\n",
    )
    assert formats.read(paths).notes == ["idle adds nothing: the database is the same without it"]


def test_a_flag_that_nothing_heeds_is_noted(files):
    reading = formats.read(files(saved=samples.LSDB), layout=Layout({"metric": "3"}))
    assert reading.notes == ["--columns had no effect, since no input is a table"]


def test_a_file_that_does_not_fit_in_memory_gets_one_line(files):
    (path,) = files(big=gzip.compress(b'{"links": [' + b"[1,2,3]," * 8_000_000 + b"[1,2,3]]}", 1))
    limit = 400 * 2**20
    done = sidestep(
        "lsdb", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "sidestep: big: there is not enough memory to read it\n"


@pytest.mark.parametrize(
    "command",
    [
        "lsdb abilene",
        "compute abilene --router Denver",
        "verify ring",
        "report ring -o out.html",
        "containerlab ring -o ring",
        "areas ring --min-size 3 --max-size 3 --max-gateways 4",
        "experiment transverse ring --no-plot",
    ],
)
def test_the_examples_serve_wherever_an_input_does(files, command):
    done = sidestep(*command.split())
    assert done.returncode == 0, done.stderr


def test_a_router_is_not_given_a_name_that_containerlab_reserves(files):
    paths = files(net="r1,Host,10\nHost,macvlan,10\nmacvlan,r1,10\n")
    done = sidestep("containerlab", *paths, "-o", "out", "--no-image", "--json")
    assert sorted(json.loads(done.stdout)["routers"]) == ["Host-1", "macvlan-2", "r1"]


def test_a_file_wins_over_the_example_of_its_name(files):
    assert len(formats.load(["ring"]).routers()) == 6
    assert formats.load(files(ring=samples.CSV)) == samples.TRIANGLE
