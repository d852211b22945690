# Alert rules for Prometheus. Name this file under `rule_files`, and the scrape job "sidestep".
groups:
  - name: sidestep
    rules:
      - alert: SidestepDown
        expr: up{job="sidestep"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "sidestep on {{ $labels.instance }} does not answer, so failures there may get no repair."
      - alert: SidestepNotReady
        expr: sidestep_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready. `sidestep show status` says why."
      - alert: SidestepProblem
        expr: sidestep_problems > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a problem. `sidestep show status` names it."
      # Some prefixes may never have a repair, so it is the rise that tells.
      - alert: SidestepProtectionLost
        expr: >
          sidestep_prefixes - sidestep_protected
          > quantile_over_time(0.5, (sidestep_prefixes - sidestep_protected)[1d:5m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} prefixes on {{ $labels.instance }} have no repair, which is more than usual."
      - alert: SidestepNeighborDown
        expr: sidestep_neighbor_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost {{ $labels.neighbor }} on {{ $labels.interface }}."
      - alert: SidestepLinkFlapping
        expr: sum without (cause) (increase(sidestep_neighbor_failures_total[15m])) > 3.5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} keeps failing. See `sidestep incidents`."
      - alert: SidestepRepairLasts
        expr: sidestep_neighbor_pinned == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} still repairs round {{ $labels.neighbor }}, and the IGP has not taken over."
      - alert: SidestepTunnelFails
        expr: sidestep_neighbor_tunnels{proof="failed"} > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Tunnels from {{ $labels.instance }} by {{ $labels.neighbor }} fail their proofs."
