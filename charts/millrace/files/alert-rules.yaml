groups:
  - name: millrace
    rules:
      - alert: MillraceJobStuck
        expr: max by (namespace, job) (millrace_verdict{level="stuck"}) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.job }} is stuck. `millrace status` names the cause."
      - alert: MillraceJobFallingBehind
        expr: |
          max by (namespace, job) (millrace_verdict{level="behind"}) == 1
          and sum by (namespace, job) (deriv(millrace_lag_records[10m])) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.job }} is behind, and its lag is not falling."
      - alert: MillraceJobsFailed
        # A driver that has failed serves no metrics, so this comes from the operator.
        expr: max by (phase) (millrace_operator_jobs{phase=~"Failed|RolledBack"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} jobs are {{ $labels.phase }}. See `kubectl get ksj --all-namespaces`."
      - alert: MillraceRecordsDropped
        expr: |
          sum by (namespace, job) (increase(millrace_skipped_records_total[15m]))
          + sum by (namespace, job) (increase(millrace_dead_lettered_records_total[15m]))
          + sum by (namespace, job) (increase(millrace_lost_offsets_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.job }} has left out records."
      - alert: MillraceStateNearLimit
        expr: max by (namespace, job) (millrace_state_memory_ratio) > 0.8
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.job }} needs more executors or memory for its state."
      - alert: MillraceOperatorDown
        expr: absent(millrace_operator_leader == 1)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No Millrace operator leads. Jobs run on, and changes to them wait.
