# Example alerts for the metrics in MOUNTPOINT/.mendfs/metrics. To have node_exporter serve them,
# link that file into its textfile directory under a name that ends in .prom.
groups:
  - name: mendfs
    rules:
      - alert: MendfsFailed
        expr: mendfs_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} cannot serve all of its data"
      - alert: MendfsDamagedFiles
        expr: mendfs_damaged_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} files in pool {{ $labels.pool }} are past repair"
      - alert: MendfsNoRedundancy
        expr: mendfs_tolerated_disks == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} would not outlive the loss of another disk"
      - alert: MendfsDiskLost
        expr: mendfs_disk_state{state=~"missing|failed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} is {{ $labels.state }}"
      - alert: MendfsDiskErrors
        expr: >
          increase(mendfs_disk_read_errors_total[1h]) + increase(mendfs_disk_write_errors_total[1h])
          + increase(mendfs_disk_checksum_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} has had errors in the last hour"
      - alert: MendfsJobFailed
        expr: mendfs_job_state{state="failed"} == 1
        labels: {severity: warning}
        annotations:
          summary: "The last {{ $labels.kind }} of pool {{ $labels.pool }} failed"
      - alert: MendfsScrubOverdue
        expr: time() - mendfs_job_end_timestamp_seconds{kind="scrub"} > 45 * 86400
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} has not been scrubbed for 45 days"
      - alert: MendfsNearlyFull
        expr: mendfs_free_bytes / mendfs_size_bytes < 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} has under 5% free"
