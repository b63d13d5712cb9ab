# promtool test rules ops/prometheus/*.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a book without a gateway
    interval: 1m
    input_series:
      - series: fxladder_leader{book="g5", instance="a"}
        values: 1x10
    alert_rule_test:
      - {eval_time: 10m, alertname: FxladderGatewayNoLeader, exp_alerts: []}

  - name: a failover is quiet, but the death of every gateway of one book is not
    interval: 1m
    input_series:
      - series: fxladder_gateway_leader{book="g5", instance="a"}
        values: 1x2 stale
      - series: fxladder_gateway_leader{book="g5", instance="b"}
        values: 0x2 1x3 stale
      - series: fxladder_gateway_leader{book="other", instance="c"}
        values: 1x10
    alert_rule_test:
      - {eval_time: 4m, alertname: FxladderGatewayNoLeader, exp_alerts: []}
      - eval_time: 8m
        alertname: FxladderGatewayNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No FIX gateway leads g5
              runbook: docs/runbook.md#fxladdergatewaynoleader
              runbook_url: docs/runbook.md#fxladdergatewaynoleader

  - name: a leader that falls behind for good, and then loses its lease
    interval: 1m
    input_series:
      - series: fxladder_gateway_leader{book="g5", instance="a"}
        values: 1x8 0x4
      - series: fxladder_gateway_dealing{book="g5", instance="a"}
        values: 1 1 0 1 1 0x8
      - series: fxladder_gateway_leader{book="g5", instance="b"}
        values: 0x13
      - series: fxladder_gateway_dealing{book="g5", instance="b"}
        values: 0x13
    alert_rule_test:
      - {eval_time: 2m30s, alertname: FxladderGatewayNotDealing, exp_alerts: []}
      - eval_time: 7m
        alertname: FxladderGatewayNotDealing
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: The FIX gateway of g5 leads but does not deal
              runbook: docs/runbook.md#fxladdergatewaynotdealing
              runbook_url: docs/runbook.md#fxladdergatewaynotdealing
      - {eval_time: 12m, alertname: FxladderGatewayNotDealing, exp_alerts: []}

  - name: a trade is in doubt from a gateway's first scrape
    interval: 1m
    input_series:
      - series: fxladder_gateway_trades_in_doubt_total{book="g5", instance="a"}
        values: 0x5
      - series: fxladder_gateway_trades_in_doubt_total{book="g5", instance="b"}
        values: _x3 1x2
    alert_rule_test:
      - {eval_time: 2m, alertname: FxladderGatewayTradeInDoubt, exp_alerts: []}
      - eval_time: 4m
        alertname: FxladderGatewayTradeInDoubt
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: A client's fill may be missing from g5
              runbook: docs/runbook.md#fxladdergatewaytradeindoubt
              runbook_url: docs/runbook.md#fxladdergatewaytradeindoubt

  - name: one failover, and then many
    interval: 1m
    input_series:
      - series: fxladder_gateway_terms_total{book="g5", instance="a"}
        values: 1x20 2+1x5
      - series: fxladder_gateway_terms_total{book="g5", instance="b"}
        values: 0x5 1x15 2+1x4
    alert_rule_test:
      - {eval_time: 15m, alertname: FxladderGatewayFlapping, exp_alerts: []}
      - eval_time: 25m
        alertname: FxladderGatewayFlapping
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: The lead of the FIX gateways of g5 keeps changing
              runbook: docs/runbook.md#fxladdergatewayflapping
              runbook_url: docs/runbook.md#fxladdergatewayflapping

  - name: refusals that are ordinary, few, for other reasons, lopsided and high
    interval: 1m
    input_series:
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="ordinary", outcome="filled"}
        values: 0+20x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="ordinary", outcome="moved_against_dealer"}
        values: 0+1x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="ordinary", outcome="credit_limit"}
        values: 0+9x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="small", outcome="moved_against_dealer"}
        values: 0x30 3x30
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="fast", outcome="filled"}
        values: 0+4x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="fast", outcome="moved_against_dealer"}
        values: 0+1x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="fast", outcome="moved_against_client"}
        values: 0x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="far", outcome="filled"}
        values: 0+2x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="far", outcome="moved_against_dealer"}
        values: 0+1x60
      - series: fxladder_gateway_orders_total{book="g5", instance="a", client="far", outcome="moved_against_client"}
        values: 0+1x60
    alert_rule_test:
      - {eval_time: 5m, alertname: FxladderGatewayLastLook, exp_alerts: []}
      - eval_time: 60m
        alertname: FxladderGatewayLastLook
        exp_alerts:
          - exp_labels: {book: g5, client: fast, outcome: moved_against_dealer, severity: ticket}
            exp_annotations:
              summary: g5 refuses many orders of fast as moved_against_dealer
              runbook: docs/runbook.md#fxladdergatewaylastlook
              runbook_url: docs/runbook.md#fxladdergatewaylastlook
          - exp_labels: {book: g5, client: far, outcome: moved_against_dealer, severity: ticket}
            exp_annotations:
              summary: g5 refuses many orders of far as moved_against_dealer
              runbook: docs/runbook.md#fxladdergatewaylastlook
              runbook_url: docs/runbook.md#fxladdergatewaylastlook
          - exp_labels: {book: g5, client: far, outcome: moved_against_client, severity: ticket}
            exp_annotations:
              summary: g5 refuses many orders of far as moved_against_client
              runbook: docs/runbook.md#fxladdergatewaylastlook
              runbook_url: docs/runbook.md#fxladdergatewaylastlook

  - name: a client stays near its limit, one has no credit, and one cannot be valued
    interval: 1m
    input_series:
      - series: fxladder_gateway_open_position_millions{book="g5", instance="a", client="acme"}
        values: 40x10 46x10
      - series: fxladder_gateway_credit_limit_millions{book="g5", instance="a", client="acme"}
        values: 50x21
      - series: fxladder_gateway_open_position_millions{book="g5", instance="a", client="barred"}
        values: 0x21
      - series: fxladder_gateway_credit_limit_millions{book="g5", instance="a", client="barred"}
        values: 0x21
      - series: fxladder_gateway_open_position_millions{book="g5", instance="a", client="unvalued"}
        values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN
      - series: fxladder_gateway_credit_limit_millions{book="g5", instance="a", client="unvalued"}
        values: 50x21
    alert_rule_test:
      - {eval_time: 14m, alertname: FxladderGatewayCredit, exp_alerts: []}
      - eval_time: 17m
        alertname: FxladderGatewayCredit
        exp_alerts:
          - exp_labels: {book: g5, client: acme, severity: ticket}
            exp_annotations:
              summary: acme is near its credit limit with g5
              runbook: docs/runbook.md#fxladdergatewaycredit
              runbook_url: docs/runbook.md#fxladdergatewaycredit

  - name: probes and a slip are quiet, but a wrong password that is tried again and again is not
    interval: 1m
    input_series:
      - series: fxladder_gateway_logons_refused_total{book="g5", instance="a", reason="no_logon"}
        values: 0+30x30
      - series: fxladder_gateway_logons_refused_total{book="g5", instance="a", reason="wrong_password"}
        values: 0x5 2x10 4+2x13
    alert_rule_test:
      - {eval_time: 15m, alertname: FxladderGatewayLogonsRefused, exp_alerts: []}
      - eval_time: 30m
        alertname: FxladderGatewayLogonsRefused
        exp_alerts:
          - exp_labels: {book: g5, reason: wrong_password, severity: ticket}
            exp_annotations:
              summary: g5 keeps refusing logons as wrong_password
              runbook: docs/runbook.md#fxladdergatewaylogonsrefused
              runbook_url: docs/runbook.md#fxladdergatewaylogonsrefused

  - name: logouts are quiet, but a flood is not
    interval: 1m
    input_series:
      - series: fxladder_gateway_session_ends_total{book="g5", instance="a", client="acme", reason="logout"}
        values: 0+1x30
      - series: fxladder_gateway_session_ends_total{book="g5", instance="a", client="acme", reason="flood"}
        values: 0x5 1x24
    alert_rule_test:
      - {eval_time: 5m, alertname: FxladderGatewayClientCutOff, exp_alerts: []}
      - eval_time: 7m
        alertname: FxladderGatewayClientCutOff
        exp_alerts:
          - exp_labels: {book: g5, client: acme, reason: flood, severity: ticket}
            exp_annotations:
              summary: g5 has cut acme off for flood
              runbook: docs/runbook.md#fxladdergatewayclientcutoff
              runbook_url: docs/runbook.md#fxladdergatewayclientcutoff
      - {eval_time: 25m, alertname: FxladderGatewayClientCutOff, exp_alerts: []}

  - name: the holidays near their end
    interval: 1m
    input_series:
      - series: fxladder_gateway_calendar_warnings{book="g5", instance="a"}
        values: 0x2 3x2
    alert_rule_test:
      - {eval_time: 2m, alertname: FxladderGatewayCalendar, exp_alerts: []}
      - eval_time: 4m
        alertname: FxladderGatewayCalendar
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: The holidays of g5 are lacking or soon run out
              runbook: docs/runbook.md#fxladdergatewaycalendar
              runbook_url: docs/runbook.md#fxladdergatewaycalendar

  - name: a gateway raises an alarm, which then ends
    interval: 15s
    input_series:
      - series: fxladder_gateway_alarm{book="g5", instance="a", reason="clock"}
        values: _x4 1x8 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: FxladderGatewayAlarm, exp_alerts: []}
      - eval_time: 3m
        alertname: FxladderGatewayAlarm
        exp_alerts:
          - exp_labels: {book: g5, reason: clock, severity: page}
            exp_annotations:
              summary: The FIX gateway of g5 has the alarm clock
              runbook: docs/runbook.md#fxladdergatewayalarm
              runbook_url: docs/runbook.md#fxladdergatewayalarm
      - {eval_time: 5m, alertname: FxladderGatewayAlarm, exp_alerts: []}
