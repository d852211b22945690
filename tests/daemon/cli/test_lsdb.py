import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from sidestep.daemon import formats
from sidestep.daemon.cli.lsdb import command
from tests.daemon.formats import packets as p
from tests.daemon.formats import samples
from tests.support import sidestep


def lsdb(content, *options):
    return CliRunner().invoke(command, ["-", *options], input=content, catch_exceptions=False)


def test_tables_show_each_link_once():
    assert lsdb(samples.CSV + "3,10.0.0.0/8,1\n").stdout.splitlines() == [
        "Topology: 3 routers, 4 links, 1 prefix",
        "",
        "Router  Links  Prefixes",
        "1           2         0",
        "2           3         0",
        "3           3         1",
        "",
        "From  To  Metric  Reverse",
        "1     2       10",
        "1     3        7        5",
        "2     3       20",
        "2     3       20",
        "",
        "Prefix      Advertised by  Metric",
        "10.0.0.0/8  3                   1",
    ]


def test_a_one_way_link_is_marked():
    capture = p.pcap(p.lsp(1, [2]), p.lsp(2))
    assert "one-way, so unused" in lsdb(capture).stdout
    summary = "IS-IS level-2: 2 routers, 1 link (1 one-way), 0 prefixes\n"
    assert lsdb(capture, "--summary").stdout == summary


def test_json_loads_again():
    assert formats.loads(lsdb(samples.YANG_OSPFV3, "--json").stdout) == formats.loads(
        samples.YANG_OSPFV3
    )


def test_a_partial_capture_is_shown_with_a_warning_and_stays_partial():
    result = lsdb(p.pcap(p.lsp(1, [2])), "--json")
    assert "only part of a database" in result.stderr
    assert json.loads(result.stdout)["partial"]
    with pytest.raises(formats.PartialError):
        lsdb(result.stdout)
    assert lsdb(result.stdout, "--partial", "--json").stdout == result.stdout


def test_bad_input_gets_one_line_and_status_2():
    result = sidestep("lsdb", "-", input="a,b,1\nb,c,x\n")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == "sidestep: standard input, line 2: 'x' is not a number\n"


@pytest.mark.parametrize("arguments", [["--help"], ["lsdb", "-"]])
def test_scapy_is_not_loaded(arguments):
    program = [sys.executable, "-X", "importtime", "-m", "sidestep.daemon", *arguments]
    result = subprocess.run(program, input=samples.CSV, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not {name.partition(".")[0] for name in imported} & {"scapy"}
