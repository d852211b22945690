"""`sidestep containerlab`: write a testbed."""

from __future__ import annotations

import re
import shlex
import tempfile
from pathlib import Path

import click

from sidestep.core.errors import InputError
from sidestep.daemon import formats
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.layout import given_layout, layout_options
from sidestep.daemon.cli.common.output import json_option, print_json
from sidestep.daemon.formats.text import counted
from sidestep.daemon.formats.topology.clab_file import ClabFile, is_testbed
from sidestep.daemon.tools.containerlab import image, netlab
from sidestep.daemon.tools.containerlab.extend import extend
from sidestep.daemon.tools.containerlab.folder import Folder
from sidestep.daemon.tools.containerlab.generate import generate, lab_name
from sidestep.daemon.tools.lab import configs, topologies


def _image(_context: click.Context, _parameter: click.Parameter, value: str) -> str:
    if value and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_./:@-]*", value):
        raise click.BadParameter(f"expected a name such as {image.FRR_IMAGE}")
    return value


@click.command("containerlab")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=click.Path())
@click.option(
    "-o",
    "--output",
    metavar="FOLDER",
    required=True,
    type=click.Path(path_type=Path),
    help="Where to write the testbed.",
)
@click.option(
    "--igp",
    type=click.Choice(["isis", "ospf", "ospf3"]),
    help="The IGP to run.  [default: the input's own, or isis]",
)
@click.option("--dual-stack", is_flag=True, help="Route both IPv4 and IPv6.")
@click.option("--name", help="The testbed's name.  [default: the folder's]")
@click.option(
    "--frr-image",
    metavar="IMAGE",
    default="",
    callback=_image,
    help=f"The image to build on.  [default: a node's own, or {image.FRR_IMAGE}]",
)
@click.option("--no-image", is_flag=True, help="Leave out the files that build the image.")
@click.option("--force", is_flag=True, help="Overwrite an earlier testbed in FOLDER.")
@layout_options
@json_option
def command(
    inputs: tuple[str, ...],
    output: Path,
    igp: str | None,
    dual_stack: bool,
    name: str | None,
    frr_image: str,
    no_image: bool,
    force: bool,
    as_json: bool,
) -> None:
    """Write a containerlab testbed of FRR routers that run sidestep.

    INPUT is a topology or a link-state database. Given a .clab.yml, a folder that has one, or a
    netlab topology, this writes a copy of that lab with sidestep added to its FRR nodes.
    """

    def write_copy(path: Path) -> Folder:
        if len(inputs) > 1 or igp or dual_stack:
            raise InputError("an existing testbed takes no other input, --igp or --dual-stack")
        topology = ClabFile.open(path)
        if name:
            topology.document["name"] = lab_name(name)
        config = configs.sidestep_config(topologies.ring(3), "r1")
        testbed = extend(topology, config, frr_image, not no_image)
        testbed.write(output, force, [topology.path, *map(Path, inputs)])
        return testbed

    from_netlab = next(filter(None, map(netlab.topology_file, inputs)), None)
    if any(map(is_testbed, inputs)):
        testbed = write_copy(Path(inputs[0]))
    elif from_netlab and not igp:
        with tempfile.TemporaryDirectory() as folder:
            testbed = write_copy(netlab.write_files(from_netlab, Path(folder)))
    else:
        network = topologies.from_database(formats.load(inputs, given_layout()), igp)
        if dual_stack:
            network = network.dual_stack()
        title = lab_name(name or output.resolve().name)
        testbed = generate(network, title, frr_image or image.FRR_IMAGE, not no_image)
        if from_netlab:
            testbed.notes.append("With --igp, netlab's hosts, addresses and modules are left out.")
        testbed.write(output, force, map(Path, inputs))
    _describe(testbed, output, no_image, as_json)


def _describe(testbed: Folder, output: Path, no_image: bool, as_json: bool) -> None:
    file = str(output / testbed.topology_file)
    context = image.CHECKOUT_CONTEXT if no_image else [str(output / "image")]
    builds = [image.build_command(tag, base, *context) for tag, base in testbed.images.items()]
    if as_json:
        print_json(
            {"topology": file, "routers": testbed.routers, "build": builds, "notes": testbed.notes}
        )
        return
    routers = counted(len(testbed.routers), "router")
    lines = [f"Wrote {file}: sidestep on {routers}.", *testbed.notes]
    lines += ["", "With containerlab:", *(f"  {build}" for build in builds)]
    lines += [f"  sudo containerlab deploy -t {shlex.quote(file)}"]
    lines += [
        "In network namespaces, with no Docker:",
        f"  sudo sidestep lab up {shlex.quote(file)}",
    ]
    click.echo(printable("\n".join(lines)))
