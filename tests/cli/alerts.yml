# For `promtool test rules`.
rule_files: [../../contrib/prometheus/mendfs.rules.yml]
tests:
  - interval: 1m
    input_series:
      - series: mendfs_disk_state{pool="p",disk="/srv/d2",state="missing"}
        values: 0 0 1+0x10
    alert_rule_test:
      - alertname: MendfsDiskLost
        eval_time: 4m
      - alertname: MendfsDiskLost
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, pool: p, disk: /srv/d2, state: missing}
            exp_annotations: {summary: Disk /srv/d2 is missing}
