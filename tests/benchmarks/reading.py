"""Reading time and memory from 1,000 to 10,000 routers, beside other readers of the same files.

    python -m tests.benchmarks.reading [PART_OF_A_FORMAT'S_NAME]

Each reading runs in a fresh process. Time is CPU time; memory is the growth of
the peak resident size. Imports count for neither. The comparison with another
reader takes the quickest of five readings on each side, since those are short.
"""

import json
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import networkx as nx
from scapy.utils import rdpcap

from sidestep.daemon import formats
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.formats.wire import scapy
from tests.benchmarks import reading_files as files

SIZES = (1000, 3000, 10_000)


def parse_json(path):
    return json.loads(Path(path).read_text())


FORMATS = {
    "FRR IS-IS text": (files.frr_isis, None),
    "FRR OSPF text": (files.frr_ospf_text, None),
    "FRR OSPF JSON": (files.frr_ospf_json, parse_json),
    "BIRD": (files.bird, None),
    "holo IS-IS": (files.holo_isis, parse_json),
    "IS-IS capture": (files.isis_capture, rdpcap),
    "OSPF capture": (files.ospf_capture, rdpcap),
    "lsdb JSON": (files.lsdb_json, parse_json),
    "CSV": (files.csv, None),
    "GML": (files.gml, nx.read_gml),
    "GraphML": (files.graphml, nx.read_graphml),
}


def peak_megabytes():
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def load(path):
    return formats.read([path], quiet=True).snapshot.database.areas[0]


def measure(read, path):
    before, start = peak_megabytes(), time.process_time()
    result = read(path)
    seconds = time.process_time() - start
    counts = (len(result.nodes), len(result.links)) if read is load else None
    return seconds, peak_megabytes() - before, counts


def write(writer, size, path):
    content = writer(size)
    Path(path).write_bytes(content.encode() if isinstance(content, str) else content)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


def main(wanted=""):
    formats.loads(files.csv(100))  # The readers are imported on first use.
    scapy("contrib.isis"), scapy("contrib.ospf")
    nx.parse_graphml(files.graphml(100))  # It imports numpy on first use.
    rows = []
    with tempfile.NamedTemporaryFile() as file:
        for name, (writer, peer) in FORMATS.items():
            if wanted not in name:
                continue
            seconds, memory, beside = [], [], ""
            for size in SIZES:
                apart(write, writer, size, file.name)
                best = apart(measure, load, file.name)
                assert best[2] == (size, 4 * size)
                seconds.append(best[0])
                memory.append(best[1])
                if peer and size == SIZES[0]:
                    own, other = (
                        min(apart(measure, read, file.name)[0] for _ in range(5))
                        for read in (load, peer)
                    )
                    beside = f"{own / other:.2f} of {peer.__name__}"
            print(name, *(f"{each:.2f} s" for each in seconds), sep="  ", file=sys.stderr)
            rows.append(
                [
                    name,
                    *(f"{each:.2f}" for each in seconds),
                    f"{seconds[-1] / seconds[0]:.1f}",
                    *(f"{each:.0f}" for each in memory),
                    f"{memory[-1] / memory[0]:.1f}",
                    beside,
                ]
            )
    headers = [f"{unit} at {size:,}>" for unit in ("s", "MB") for size in SIZES]
    print_table(["Format", *headers[:3], "Growth>", *headers[3:], "Growth>", "Time at 1,000"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
