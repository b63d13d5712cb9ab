# Time begins on a Thursday, so 60h is noon on Saturday.
rule_files: [alerts.yml]
evaluation_interval: 1h

tests:
  - name: every rate is stale
    interval: 1h
    input_series:
      - series: fxladder_market_open{book="g5", instance="engine"}
        values: 1x44 0x48 1x2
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
      - series: fxladder_market_open{book="g5", instance="engine"}
        values: 1x44 0x48 1x2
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

  - name: the gateways stop on Friday night, and nobody starts them again
    interval: 1h
    input_series:
      - series: fxladder_market_open{book="g5", instance="engine"}
        values: 1x44 0x48 1x2
      - series: fxladder_gateway_leader{book="g5", instance="a"}
        values: 1x46
    alert_rule_test:
      - {eval_time: 60h, alertname: FxladderGatewayNoLeader, exp_alerts: []}
      - {eval_time: 93h, alertname: FxladderGatewayNoLeader, exp_alerts: []}
      - eval_time: 95h
        alertname: FxladderGatewayNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No FIX gateway leads g5
              runbook: docs/runbook.md#fxladdergatewaynoleader
              runbook_url: docs/runbook.md#fxladdergatewaynoleader

  - name: a gateway does not deal, and its client is at its limit
    interval: 1h
    input_series:
      - series: fxladder_market_open{book="g5", instance="engine"}
        values: 1x44 0x48 1x2
      - series: fxladder_gateway_leader{book="g5", instance="a"}
        values: 1x96
      - series: fxladder_gateway_dealing{book="g5", instance="a"}
        values: 0x96
      - series: fxladder_gateway_open_position_millions{book="g5", instance="a", client="acme"}
        values: 50x96
      - series: fxladder_gateway_credit_limit_millions{book="g5", instance="a", client="acme"}
        values: 50x96
    alert_rule_test:
      - {eval_time: 60h, alertname: FxladderGatewayNotDealing, exp_alerts: []}
      - {eval_time: 60h, alertname: FxladderGatewayCredit, exp_alerts: []}
      - eval_time: 95h
        alertname: FxladderGatewayNotDealing
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: The FIX gateway of g5 leads but does not deal
              runbook: docs/runbook.md#fxladdergatewaynotdealing
              runbook_url: docs/runbook.md#fxladdergatewaynotdealing
      - eval_time: 95h
        alertname: FxladderGatewayCredit
        exp_alerts:
          - exp_labels: {book: g5, client: acme, severity: ticket}
            exp_annotations:
              summary: acme is near its credit limit with g5
              runbook: docs/runbook.md#fxladdergatewaycredit
              runbook_url: docs/runbook.md#fxladdergatewaycredit

  - name: a desk that trades at weekends has no prices, and its gateway is dead
    interval: 1h
    input_series:
      - series: fxladder_market_open{book="g5", instance="engine"}
        values: 1x60
      - series: fxladder_market_open{book="other", instance="its engine"}
        values: 0x60
      - series: fxladder_priced_ladders{book="g5", instance="engine"}
        values: 0x60
      - series: fxladder_withdrawn_ladders{book="g5", instance="engine", reason="stale_rate"}
        values: 6x60
      - series: fxladder_gateway_leader{book="g5", instance="a"}
        values: 1x50
    alert_rule_test:
      - eval_time: 60h
        alertname: FxladderNotQuoting
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 shows no prices
              runbook: docs/runbook.md#fxladdernotquoting
              runbook_url: docs/runbook.md#fxladdernotquoting
      - eval_time: 60h
        alertname: FxladderGatewayNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No FIX gateway leads g5
              runbook: docs/runbook.md#fxladdergatewaynoleader
              runbook_url: docs/runbook.md#fxladdergatewaynoleader

  - name: a gateway is stopped for a holiday on a Thursday
    interval: 1h
    input_series:
      - series: fxladder_market_open{book="g5", instance="engine"}
        values: 0x12
      - series: fxladder_gateway_leader{book="g5", instance="a"}
        values: 1x2
    alert_rule_test:
      - {eval_time: 12h, alertname: FxladderGatewayNoLeader, exp_alerts: []}

  - name: dead services page for as long as they are targets, and retired ones do not
    interval: 1h
    input_series:
      - series: fxladder_leader{book="other", job="f", instance="c"}
        values: 1x120
      - series: fxladder_leader{book="retired", job="f", instance="d"}
        values: 1x2
      - series: fxladder_leader{book="g5", job="f", instance="a"}
        values: 1x2
      - series: up{job="f", instance="a"}
        values: 1x2 0x118
      - series: fxladder_gateway_leader{book="g5", job="f", instance="b"}
        values: 1x2
      - series: up{job="f", instance="b"}
        values: 1x2 0x118
    alert_rule_test:
      - eval_time: 120h
        alertname: FxladderNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No engine leads g5
              runbook: docs/runbook.md#fxladdernoleader
              runbook_url: docs/runbook.md#fxladdernoleader
      - eval_time: 120h
        alertname: FxladderGatewayNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No FIX gateway leads g5
              runbook: docs/runbook.md#fxladdergatewaynoleader
              runbook_url: docs/runbook.md#fxladdergatewaynoleader
