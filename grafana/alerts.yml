groups:
  - name: weir
    rules:
      - alert: WeirDown
        expr: up{job="weir"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Its box or lab has ended."
      - alert: WeirFallsBehind
        expr: avg_over_time(weir_fidelity_ok[30s]) < 0.8
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not keep up, so its figures may be wrong. See the Box health dashboard."
      - alert: WeirReloadRefused
        expr: weir_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its file and runs the older config. Its log names the line."
      - alert: WeirPortDown
        expr: weir_port_up == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.instance }} is down or gone."
      - alert: WeirClassStarved
        expr: |
          weir_class_share_ratio < 0.5 * (weir_class_target_share_ratio or weir_class_fair_share_ratio)
            and on (instance, link) rate(weir_link_used_bytes_total[10s]) > 0.95 * rate(weir_link_capacity_bytes_total[10s])
        for: 30s
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.class }} gets under half of its fair share of {{ $labels.link }}, which is full."
