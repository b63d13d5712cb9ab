# Time begins on a Thursday, so 45h is Friday at 21:00 UTC, and 94h is Sunday at 22:00.
rule_files: [alerts.yml]
evaluation_interval: 1h

tests:
  - name: every rate is stale
    interval: 1h
    input_series:
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 0x96
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="stale_rate"}
        values: 6x96
    alert_rule_test:
      - eval_time: 44h
        alertname: FxladderNotQuoting
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 shows no prices
              runbook: docs/runbook.md#fxladdernotquoting
              runbook_url: docs/runbook.md#fxladdernotquoting
      - {eval_time: 45h, alertname: FxladderNotQuoting, exp_alerts: []}
      - {eval_time: 60h, alertname: FxladderNotQuoting, exp_alerts: []}
      - {eval_time: 93h, alertname: FxladderNotQuoting, exp_alerts: []}
      - eval_time: 95h
        alertname: FxladderNotQuoting
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 shows no prices
              runbook: docs/runbook.md#fxladdernotquoting
              runbook_url: docs/runbook.md#fxladdernotquoting

  - name: some rates are stale
    interval: 1h
    input_series:
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 2x96
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="stale_rate"}
        values: 4x96
    alert_rule_test:
      - eval_time: 44h
        alertname: FxladderFeedDown
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has pairs withdrawn for want of a rate
              runbook: docs/runbook.md#fxladderfeeddown
              runbook_url: docs/runbook.md#fxladderfeeddown
      - {eval_time: 45h, alertname: FxladderFeedDown, exp_alerts: []}
      - {eval_time: 60h, alertname: FxladderFeedDown, exp_alerts: []}
      - {eval_time: 93h, alertname: FxladderFeedDown, exp_alerts: []}
      - eval_time: 95h
        alertname: FxladderFeedDown
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has pairs withdrawn for want of a rate
              runbook: docs/runbook.md#fxladderfeeddown
              runbook_url: docs/runbook.md#fxladderfeeddown
