# It needs containerlab 0.69 or later.
# First build the image, in a checkout of sidestep:
#   docker build -t sidestep-frr:10.5.1 -f config/container/Dockerfile .
name: areas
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
    core1:
      group: routers
      binds:
        - routers/core1/frr.conf:/etc/frr/frr.conf
        - routers/core1/sidestep.toml:/etc/sidestep/sidestep.toml
    core2:
      group: routers
      binds:
        - routers/core2/frr.conf:/etc/frr/frr.conf
        - routers/core2/sidestep.toml:/etc/sidestep/sidestep.toml
    core3:
      group: routers
      binds:
        - routers/core3/frr.conf:/etc/frr/frr.conf
        - routers/core3/sidestep.toml:/etc/sidestep/sidestep.toml
    core4:
      group: routers
      binds:
        - routers/core4/frr.conf:/etc/frr/frr.conf
        - routers/core4/sidestep.toml:/etc/sidestep/sidestep.toml
    east1:
      group: routers
      binds:
        - routers/east1/frr.conf:/etc/frr/frr.conf
        - routers/east1/sidestep.toml:/etc/sidestep/sidestep.toml
    east2:
      group: routers
      binds:
        - routers/east2/frr.conf:/etc/frr/frr.conf
        - routers/east2/sidestep.toml:/etc/sidestep/sidestep.toml
    west1:
      group: routers
      binds:
        - routers/west1/frr.conf:/etc/frr/frr.conf
        - routers/west1/sidestep.toml:/etc/sidestep/sidestep.toml
    west2:
      group: routers
      binds:
        - routers/west2/frr.conf:/etc/frr/frr.conf
        - routers/west2/sidestep.toml:/etc/sidestep/sidestep.toml
  links:
    - endpoints: ["core1:eth1", "core2:eth1"]
    - endpoints: ["core2:eth2", "core3:eth1"]
    - endpoints: ["core3:eth2", "core4:eth1"]
    - endpoints: ["core4:eth2", "core1:eth2"]
    - endpoints: ["core1:eth3", "west1:eth1"]
    - endpoints: ["west1:eth2", "west2:eth1"]
    - endpoints: ["west2:eth2", "core2:eth3"]
    - endpoints: ["core2:eth4", "core1:eth4"]
    - endpoints: ["core3:eth3", "east1:eth1"]
    - endpoints: ["east1:eth2", "east2:eth1"]
    - endpoints: ["east2:eth2", "core4:eth3"]
    - endpoints: ["core4:eth4", "core3:eth4"]
