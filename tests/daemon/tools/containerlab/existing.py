"""Testbeds as people write them, without sidestep."""

TRIANGLE = """\
name: triangle  # three routers, each with a host

topology:
  groups:
    routers:
      kind: linux
      image: quay.io/frrouting/frr:10.5.1
    hosts:
      kind: linux
      image: alpine:3
  nodes:
{routers}
    left:
      group: hosts
      exec:
        - ip addr add 172.16.1.9/24 dev eth1
        - ip route add 172.16.0.0/16 via 172.16.1.1
    right:
      group: hosts
      exec:
        - ip addr add 172.16.2.9/24 dev eth1
        - ip route add 172.16.0.0/16 via 172.16.2.1
    spare:
      group: hosts
  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r1:eth2", "r3:eth1"]
    - endpoints: ["r2:eth2", "r3:eth2"]
    - endpoints: ["left:eth1", "r1:eth3"]
    - endpoints: ["right:eth1", "r2:eth3"]
    - endpoints: ["spare:eth1", "r3:eth3"]
"""
ROUTER = """\
    {0}:
      group: routers
      binds:
        - {0}/daemons:/etc/frr/daemons
        - {0}/frr.conf:/etc/frr/frr.conf"""
SUBNETS = {1: ["12", "13", "1"], 2: ["12", "23", "2"], 3: ["13", "23", "3"]}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def read_files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def triangle(folder, quick=True):
    """The shape of containerlab's `frr01`: groups, two binds a router, OSPF `network` statements
    on broadcast links, and hosts set up by `exec`. `quick` shortens OSPF's 40 s wait."""
    routers = "\n".join(ROUTER.format(f"r{number}") for number in SUBNETS)
    files = {"triangle.clab.yml": TRIANGLE.format(routers=routers)}
    timers = [" ip ospf hello-interval 1", " ip ospf dead-interval 3"] * quick
    for number, subnets in SUBNETS.items():
        lines = [f"hostname r{number}", "interface lo", f" ip address 10.9.9.{number}/32", "!"]
        for port, subnet in enumerate(subnets, 1):
            address = f"172.16.{subnet}.{number if port < 3 else 1}/24"
            lines += [f"interface eth{port}", f" ip address {address}", *timers, "!"]
        lines += ["router ospf", " passive-interface eth3"]
        lines += [" timers throttle lsa all 0", " timers lsa min-arrival 0"] * quick
        lines += [f" network 172.16.{subnet}.0/24 area 0" for subnet in subnets]
        files[f"r{number}/frr.conf"] = "\n".join([*lines, "!", "line vty", "!", ""])
        files[f"r{number}/daemons"] = "ospfd=yes\nvtysh_enable=yes\n"
    return write_files(folder, files)
