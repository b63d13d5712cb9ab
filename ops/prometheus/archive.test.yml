# promtool test rules ops/prometheus/*.test.yml
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - name: one book's archive works, one is cut off from Kafka, and one has none
    interval: 5m
    input_series:
      - series: fxladder_leader{book="working"}
        values: 1x20
      - series: fxladder_archive_leader{book="working"}
        values: 1x20
      - series: fxladder_archive_ready{book="working"}
        values: 1x5 0x3 1x10
      - series: fxladder_leader{book="cut-off"}
        values: 1x20
      - series: fxladder_archive_leader{book="cut-off"}
        values: 1x20
      - series: fxladder_archive_ready{book="cut-off"}
        values: 0x20
      - series: fxladder_leader{book="none"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 50m, alertname: FxladderNoArchive, exp_alerts: []}
      - eval_time: 70m
        alertname: FxladderNoArchive
        exp_alerts:
          - exp_labels: {book: cut-off, severity: ticket}
            exp_annotations:
              summary: Nothing is archiving cut-off
              runbook: docs/runbook.md#fxladdernoarchive
              runbook_url: docs/runbook.md#fxladdernoarchive
          - exp_labels: {book: none, severity: ticket}
            exp_annotations:
              summary: Nothing is archiving none
              runbook: docs/runbook.md#fxladdernoarchive
              runbook_url: docs/runbook.md#fxladdernoarchive

  - name: a long day ends for the gateway's log, but the journal's copier keeps restarting
    interval: 5m
    input_series:
      - series: fxladder_archive_until_timestamp_seconds{book="g5", file="gateway"}
        values: -86400x12 3600x20
      - series: fxladder_archive_until_timestamp_seconds{book="g5", file="journal"}
        values: -86400x14 stale -86400x3 stale -86400x12
    alert_rule_test:
      - {eval_time: 90m, alertname: FxladderArchiveBehind, exp_alerts: []}
      - eval_time: 130m
        alertname: FxladderArchiveBehind
        exp_alerts:
          - exp_labels: {book: g5, file: journal, severity: ticket}
            exp_annotations:
              summary: The archive of g5 lacks a day's journal file
              runbook: docs/runbook.md#fxladderarchivebehind
              runbook_url: docs/runbook.md#fxladderarchivebehind

  - name: a loss is told for a day
    interval: 5m
    input_series:
      - series: fxladder_archive_loss_timestamp_seconds{book="g5", file="journal"}
        values: -85000x10
    alert_rule_test:
      - eval_time: 10m
        alertname: FxladderArchiveLoss
        exp_alerts:
          - exp_labels: {book: g5, file: journal, severity: ticket}
            exp_annotations:
              summary: The archive of g5 has a gap in its journal files
              runbook: docs/runbook.md#fxladderarchiveloss
              runbook_url: docs/runbook.md#fxladderarchiveloss
      - {eval_time: 30m, alertname: FxladderArchiveLoss, exp_alerts: []}
