# It needs containerlab 0.69 or later.
# First build the image, in a checkout of sidestep:
#   docker build -t sidestep-frr:10.5.1 -f config/container/Dockerfile .
name: ring
topology:
  defaults:
    kind: linux
    image: sidestep-frr:10.5.1
    image-pull-policy: Never
  groups:
    routers:
      binds:
        - daemons:/etc/frr/daemons
      sysctls:
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
  nodes:
    r1:
      group: routers
      binds:
        - routers/r1/frr.conf:/etc/frr/frr.conf
        - routers/r1/sidestep.toml:/etc/sidestep/sidestep.toml
    r2:
      group: routers
      binds:
        - routers/r2/frr.conf:/etc/frr/frr.conf
        - routers/r2/sidestep.toml:/etc/sidestep/sidestep.toml
    r3:
      group: routers
      binds:
        - routers/r3/frr.conf:/etc/frr/frr.conf
        - routers/r3/sidestep.toml:/etc/sidestep/sidestep.toml
    r4:
      group: routers
      binds:
        - routers/r4/frr.conf:/etc/frr/frr.conf
        - routers/r4/sidestep.toml:/etc/sidestep/sidestep.toml
    r5:
      group: routers
      binds:
        - routers/r5/frr.conf:/etc/frr/frr.conf
        - routers/r5/sidestep.toml:/etc/sidestep/sidestep.toml
    r6:
      group: routers
      binds:
        - routers/r6/frr.conf:/etc/frr/frr.conf
        - routers/r6/sidestep.toml:/etc/sidestep/sidestep.toml
  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r2:eth2", "r3:eth1"]
    - endpoints: ["r3:eth2", "r4:eth1"]
    - endpoints: ["r4:eth2", "r5:eth1"]
    - endpoints: ["r5:eth2", "r6:eth1"]
    - endpoints: ["r6:eth2", "r1:eth2"]
