# For `promtool test rules`. Each alert stays silent for a while or for a healthy router, and fires.
rule_files: [../../../config/prometheus/alerts.yml]
tests:
  - name: a router
    interval: 1m
    input_series:
      - { series: 'up{job="sidestep",instance="r1"}', values: 1 0x30 }
      - { series: 'up{job="node",instance="r1"}', values: 0x31 }
      - { series: 'sidestep_ready{instance="r1"}', values: 1 0x30 }
      - { series: 'sidestep_ready{instance="brief"}', values: 1 0 0 1 0 0 1x25 }
      - { series: 'sidestep_problems{instance="r1"}', values: 0 2x30 }
      - { series: 'sidestep_problems{instance="well"}', values: 0x31 }
    alert_rule_test:
      - { eval_time: 2m, alertname: SidestepDown }
      - eval_time: 3m
        alertname: SidestepDown
        exp_alerts:
          - exp_labels: { severity: warning, job: sidestep, instance: r1 }
            exp_annotations: { summary: "sidestep on r1 does not answer, so failures there may get no repair." }
      - eval_time: 6m
        alertname: SidestepNotReady
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1 }
            exp_annotations: { summary: "r1 is not ready. `sidestep show status` says why." }
      - eval_time: 6m
        alertname: SidestepProblem
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1 }
            exp_annotations: { summary: "r1 has a problem. `sidestep show status` names it." }
  - name: prefixes that never had a repair are no news
    interval: 1m
    input_series:
      - { series: 'sidestep_prefixes{instance="r1"}', values: 14x90 }
      - { series: 'sidestep_protected{instance="r1"}', values: 12x60 9x30 }
    alert_rule_test:
      - { eval_time: 65m, alertname: SidestepProtectionLost }
      - eval_time: 75m
        alertname: SidestepProtectionLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1 }
            exp_annotations: { summary: "5 prefixes on r1 have no repair, which is more than usual." }
  - name: a neighbor
    interval: 1m
    input_series:
      - { series: 'sidestep_neighbor_up{instance="r1",interface="eth1",neighbor="r2"}', values: 1 0x30 }
      - { series: 'sidestep_neighbor_pinned{instance="r1",interface="eth1",neighbor="r2"}', values: 0 1x30 }
      - { series: 'sidestep_neighbor_pinned{instance="r1",interface="eth2",neighbor="r3"}', values: 0 0 1 1 0x27 }
      - { series: 'sidestep_neighbor_tunnels{instance="r1",interface="eth1",neighbor="r2",proof="failed"}', values: 0 1x30 }
      - { series: 'sidestep_neighbor_tunnels{instance="r1",interface="eth1",neighbor="r2",proof="proved"}', values: 4x31 }
      - { series: 'sidestep_neighbor_failures_total{instance="r1",interface="eth1",neighbor="r2",cause="carrier"}', values: 0x20 1 2x20 }
      - { series: 'sidestep_neighbor_failures_total{instance="r1",interface="eth1",neighbor="r2",cause="silence"}', values: 0x22 1 1 2x20 }
    alert_rule_test:
      - { eval_time: 5m, alertname: SidestepNeighborDown }
      - eval_time: 6m
        alertname: SidestepNeighborDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1, interface: eth1, neighbor: r2 }
            exp_annotations: { summary: r1 has lost r2 on eth1. }
      - eval_time: 3m
        alertname: SidestepRepairLasts
        exp_alerts:
          - exp_labels: { severity: critical, instance: r1, interface: eth1, neighbor: r2 }
            exp_annotations: { summary: "r1 still repairs round r2, and the IGP has not taken over." }
      - eval_time: 3m
        alertname: SidestepTunnelFails
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1, interface: eth1, neighbor: r2, proof: failed }
            exp_annotations: { summary: Tunnels from r1 by r2 fail their proofs. }
      - { eval_time: 24m, alertname: SidestepLinkFlapping }
      - eval_time: 25m
        alertname: SidestepLinkFlapping
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1, interface: eth1, neighbor: r2 }
            exp_annotations: { summary: eth1 on r1 keeps failing. See `sidestep incidents`. }
      - { eval_time: 40m, alertname: SidestepLinkFlapping }
