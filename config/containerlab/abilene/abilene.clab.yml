# It needs containerlab 0.69 or later.
# First build the image, in a checkout of sidestep:
#   docker build -t sidestep-frr:10.5.1 -f config/container/Dockerfile .
name: abilene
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
    Atlanta:
      group: routers
      binds:
        - routers/Atlanta/frr.conf:/etc/frr/frr.conf
        - routers/Atlanta/sidestep.toml:/etc/sidestep/sidestep.toml
    Chicago:
      group: routers
      binds:
        - routers/Chicago/frr.conf:/etc/frr/frr.conf
        - routers/Chicago/sidestep.toml:/etc/sidestep/sidestep.toml
    Denver:
      group: routers
      binds:
        - routers/Denver/frr.conf:/etc/frr/frr.conf
        - routers/Denver/sidestep.toml:/etc/sidestep/sidestep.toml
    Houston:
      group: routers
      binds:
        - routers/Houston/frr.conf:/etc/frr/frr.conf
        - routers/Houston/sidestep.toml:/etc/sidestep/sidestep.toml
    Indianapolis:
      group: routers
      binds:
        - routers/Indianapolis/frr.conf:/etc/frr/frr.conf
        - routers/Indianapolis/sidestep.toml:/etc/sidestep/sidestep.toml
    Kansas-City:
      group: routers
      binds:
        - routers/Kansas-City/frr.conf:/etc/frr/frr.conf
        - routers/Kansas-City/sidestep.toml:/etc/sidestep/sidestep.toml
    Los-Angeles:
      group: routers
      binds:
        - routers/Los-Angeles/frr.conf:/etc/frr/frr.conf
        - routers/Los-Angeles/sidestep.toml:/etc/sidestep/sidestep.toml
    New-York:
      group: routers
      binds:
        - routers/New-York/frr.conf:/etc/frr/frr.conf
        - routers/New-York/sidestep.toml:/etc/sidestep/sidestep.toml
    Seattle:
      group: routers
      binds:
        - routers/Seattle/frr.conf:/etc/frr/frr.conf
        - routers/Seattle/sidestep.toml:/etc/sidestep/sidestep.toml
    Sunnyvale:
      group: routers
      binds:
        - routers/Sunnyvale/frr.conf:/etc/frr/frr.conf
        - routers/Sunnyvale/sidestep.toml:/etc/sidestep/sidestep.toml
    Washington-DC:
      group: routers
      binds:
        - routers/Washington-DC/frr.conf:/etc/frr/frr.conf
        - routers/Washington-DC/sidestep.toml:/etc/sidestep/sidestep.toml
  links:
    - endpoints: ["Atlanta:eth1", "Houston:eth1"]
    - endpoints: ["Atlanta:eth2", "Indianapolis:eth1"]
    - endpoints: ["Atlanta:eth3", "Washington-DC:eth1"]
    - endpoints: ["Chicago:eth1", "Indianapolis:eth2"]
    - endpoints: ["Chicago:eth2", "New-York:eth1"]
    - endpoints: ["Denver:eth1", "Kansas-City:eth1"]
    - endpoints: ["Denver:eth2", "Seattle:eth1"]
    - endpoints: ["Denver:eth3", "Sunnyvale:eth1"]
    - endpoints: ["Houston:eth2", "Kansas-City:eth2"]
    - endpoints: ["Houston:eth3", "Los-Angeles:eth1"]
    - endpoints: ["Indianapolis:eth3", "Kansas-City:eth3"]
    - endpoints: ["Los-Angeles:eth2", "Sunnyvale:eth2"]
    - endpoints: ["New-York:eth2", "Washington-DC:eth2"]
    - endpoints: ["Seattle:eth2", "Sunnyvale:eth3"]
