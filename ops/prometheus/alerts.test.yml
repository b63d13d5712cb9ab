# promtool test rules ops/prometheus/*.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a failover is quiet, but the death of every engine of one book is not
    interval: 1m
    input_series:
      - series: fxladder_leader{book="g5", instance="a"}
        values: 1x2 stale
      - series: fxladder_leader{book="g5", instance="b"}
        values: 0x2 1x3 stale
      - series: fxladder_leader{book="other", instance="c"}
        values: 1x10
    alert_rule_test:
      - {eval_time: 4m, alertname: FxladderNoLeader, exp_alerts: []}
      - eval_time: 8m
        alertname: FxladderNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No engine leads g5
              runbook: docs/runbook.md#fxladdernoleader
              runbook_url: docs/runbook.md#fxladdernoleader

  - name: engines that are up and cannot lead
    interval: 1m
    input_series:
      - series: fxladder_leader{book="g5", instance="a"}
        values: 0x2
    alert_rule_test:
      - eval_time: 1m
        alertname: FxladderNoLeader
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: No engine leads g5
              runbook: docs/runbook.md#fxladdernoleader
              runbook_url: docs/runbook.md#fxladdernoleader

  - name: nothing is scraped at all
    interval: 1m
    alert_rule_test:
      - eval_time: 1m
        alertname: FxladderNoLeader
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No engine leads any book
              runbook: docs/runbook.md#fxladdernoleader
              runbook_url: docs/runbook.md#fxladdernoleader

  - name: no prices, at first for a halt
    interval: 1m
    input_series:
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 0x10
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="halted"}
        values: 6x4 0x5
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="stale_rate"}
        values: 0x4 6x5
    alert_rule_test:
      - {eval_time: 4m, alertname: FxladderNotQuoting, exp_alerts: []}
      - eval_time: 6m
        alertname: FxladderNotQuoting
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 shows no prices
              runbook: docs/runbook.md#fxladdernotquoting
              runbook_url: docs/runbook.md#fxladdernotquoting
      - {eval_time: 10m, alertname: FxladderFeedDown, exp_alerts: []}

  - name: one feed stops briefly, and then for good
    interval: 1m
    input_series:
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 2x12
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="stale_rate"}
        values: 4x3 0 4x7
    alert_rule_test:
      - {eval_time: 6m, alertname: FxladderFeedDown, exp_alerts: []}
      - eval_time: 10m
        alertname: FxladderFeedDown
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has pairs withdrawn for want of a rate
              runbook: docs/runbook.md#fxladderfeeddown
              runbook_url: docs/runbook.md#fxladderfeeddown
      - {eval_time: 10m, alertname: FxladderNotQuoting, exp_alerts: []}

  - name: a cross stays at odds with its legs
    interval: 1m
    input_series:
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 4x6
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="cross_gap"}
        values: 2x6
    alert_rule_test:
      - eval_time: 6m
        alertname: FxladderFeedDown
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has pairs withdrawn for want of a rate
              runbook: docs/runbook.md#fxladderfeeddown
              runbook_url: docs/runbook.md#fxladderfeeddown

  - name: a shock pages at once, and only once
    interval: 1m
    input_series:
      - series: fxladder_halts{book="g5", instance="a", scope="market_shock"}
        values: 0 1x3
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 6 0x3
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="fast_market"}
        values: 0 6x3
    alert_rule_test:
      - {eval_time: 0m, alertname: FxladderMarketShock, exp_alerts: []}
      - eval_time: 1m
        alertname: FxladderMarketShock
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has pairs that wait for a person after a shock
              runbook: docs/runbook.md#fxladdermarketshock
              runbook_url: docs/runbook.md#fxladdermarketshock
      - {eval_time: 4m, alertname: FxladderNotQuoting, exp_alerts: []}

  - name: a fast market pages only if it lasts
    interval: 1m
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="fast_market"}
        values: 1x2 0 1x6
    alert_rule_test:
      - {eval_time: 6m, alertname: FxladderFastMarket, exp_alerts: []}
      - eval_time: 10m
        alertname: FxladderFastMarket
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has pairs still withdrawn for a fast market
              runbook: docs/runbook.md#fxladderfastmarket
              runbook_url: docs/runbook.md#fxladderfastmarket

  - name: the day's hedging is used up
    interval: 1m
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="daily_hedge_limit"}
        values: 1x2
    alert_rule_test:
      - eval_time: 2m
        alertname: FxladderHedgingBlocked
        exp_alerts:
          - exp_labels: {book: g5, reason: daily_hedge_limit, severity: page}
            exp_annotations:
              summary: Hedging of g5 is held up by daily_hedge_limit
              runbook: docs/runbook.md#fxladderhedgingblocked
              runbook_url: docs/runbook.md#fxladderhedgingblocked

  - name: a held set pages while it waits, and a jump for as long as it stands
    interval: 1m
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="coefficients_held"}
        values: 0 1 0x5
      - series: fxladder_tripped{book="g5", instance="a", reason="coefficients_jump"}
        values: 0x3 1x30
    alert_rule_test:
      - eval_time: 1m
        alertname: FxladderSuspectCoefficients
        exp_alerts:
          - exp_labels: {book: g5, reason: coefficients_held, severity: page}
            exp_annotations:
              summary: The solver of g5 has raised coefficients_held
              runbook: docs/runbook.md#fxladdersuspectcoefficients
              runbook_url: docs/runbook.md#fxladdersuspectcoefficients
      - {eval_time: 3m, alertname: FxladderSuspectCoefficients, exp_alerts: []}
      - eval_time: 30m
        alertname: FxladderSuspectCoefficients
        exp_alerts:
          - exp_labels: {book: g5, reason: coefficients_jump, severity: page}
            exp_annotations:
              summary: The solver of g5 has raised coefficients_jump
              runbook: docs/runbook.md#fxladdersuspectcoefficients
              runbook_url: docs/runbook.md#fxladdersuspectcoefficients

  - name: doubt pages at once
    interval: 1m
    input_series:
      - series: fxladder_in_doubt{book="g5", instance="a"}
        values: 0 1
    alert_rule_test:
      - {eval_time: 0m, alertname: FxladderInDoubt, exp_alerts: []}
      - eval_time: 1m
        alertname: FxladderInDoubt
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: The balances of g5 may be wrong
              runbook: docs/runbook.md#fxladderindoubt
              runbook_url: docs/runbook.md#fxladderindoubt

  - name: a loss pages at once, and only once
    interval: 1m
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="loss_limit"}
        values: 0 1x3
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 6 0x3
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="loss_limit"}
        values: 0 6x3
    alert_rule_test:
      - {eval_time: 0m, alertname: FxladderLossLimit, exp_alerts: []}
      - eval_time: 1m
        alertname: FxladderLossLimit
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 has reached its daily loss limit
              runbook: docs/runbook.md#fxladderlosslimit
              runbook_url: docs/runbook.md#fxladderlosslimit
      - {eval_time: 4m, alertname: FxladderNotQuoting, exp_alerts: []}

  - name: a limit pages only if the book stays over it
    interval: 1m
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="position_limit"}
        values: 1 1 0 1x2
    alert_rule_test:
      - {eval_time: 3m, alertname: FxladderOverLimit, exp_alerts: []}
      - eval_time: 5m
        alertname: FxladderOverLimit
        exp_alerts:
          - exp_labels: {book: g5, reason: position_limit, severity: page}
            exp_annotations:
              summary: g5 stays over its position_limit
              runbook: docs/runbook.md#fxladderoverlimit
              runbook_url: docs/runbook.md#fxladderoverlimit

  - name: a short back-off is quiet, but a long one is not; a capped order never pages
    interval: 15s
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="venue_back_off"}
        values: 0x10 1 1 0x10 1x8
      - series: fxladder_tripped{book="g5", instance="a", reason="order_limit"}
        values: 1x32
    alert_rule_test:
      - {eval_time: 3m, alertname: FxladderHedgingBlocked, exp_alerts: []}
      - eval_time: 8m
        alertname: FxladderHedgingBlocked
        exp_alerts:
          - exp_labels: {book: g5, reason: venue_back_off, severity: page}
            exp_annotations:
              summary: Hedging of g5 is held up by venue_back_off
              runbook: docs/runbook.md#fxladderhedgingblocked
              runbook_url: docs/runbook.md#fxladderhedgingblocked

  - name: the standby goes
    interval: 1m
    input_series:
      - series: fxladder_ready{book="g5", instance="a"}
        values: 1x25
      - series: fxladder_ready{book="g5", instance="b"}
        values: 1x11 stale
    alert_rule_test:
      - {eval_time: 11m, alertname: FxladderNoStandby, exp_alerts: []}
      - eval_time: 23m
        alertname: FxladderNoStandby
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: g5 has only one ready engine
              runbook: docs/runbook.md#fxladdernostandby
              runbook_url: docs/runbook.md#fxladdernostandby

  - name: a rolling update is quiet, but a fight is not
    interval: 1m
    input_series:
      - series: fxladder_terms_total{book="g5", instance="a"}
        values: 1x3 2x6 3+1x3
      - series: fxladder_terms_total{book="g5", instance="b"}
        values: 0 1x9 2+1x3
    alert_rule_test:
      - {eval_time: 10m, alertname: FxladderLeaderFlapping, exp_alerts: []}
      - eval_time: 14m
        alertname: FxladderLeaderFlapping
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: The lead of g5 keeps changing
              runbook: docs/runbook.md#fxladderleaderflapping
              runbook_url: docs/runbook.md#fxladderleaderflapping

  - name: prices become slow
    interval: 1m
    input_series:
      - series: fxladder_trade_to_ladder_seconds_bucket{book="g5", instance="a", le="0.1"}
        values: 0+10x15 150x14
      - series: fxladder_trade_to_ladder_seconds_bucket{book="g5", instance="a", le="0.25"}
        values: 0+10x30
      - series: fxladder_trade_to_ladder_seconds_bucket{book="g5", instance="a", le="+Inf"}
        values: 0+10x30
    alert_rule_test:
      - {eval_time: 15m, alertname: FxladderSlowPrices, exp_alerts: []}
      - eval_time: 30m
        alertname: FxladderSlowPrices
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: Prices of g5 follow trades slowly
              runbook: docs/runbook.md#fxladderslowprices
              runbook_url: docs/runbook.md#fxladderslowprices

  - name: the first dead letter is seen
    interval: 1m
    input_series:
      - series: fxladder_dead_letters_total{book="g5", instance="a", reason="not_json"}
        values: 0x2 1x20
    alert_rule_test:
      - {eval_time: 2m, alertname: FxladderDeadLetters, exp_alerts: []}
      - eval_time: 3m
        alertname: FxladderDeadLetters
        exp_alerts:
          - exp_labels: {book: g5, reason: not_json, severity: ticket}
            exp_annotations:
              summary: g5 has rejected input as not_json
              runbook: docs/runbook.md#fxladderdeadletters
              runbook_url: docs/runbook.md#fxladderdeadletters
      - {eval_time: 20m, alertname: FxladderDeadLetters, exp_alerts: []}

  - name: old coefficients are quiet, but expired ones are not
    interval: 1m
    input_series:
      - series: fxladder_coefficients_age_seconds{book="g5", instance="a"}
        values: 900000+60x5
      - series: fxladder_tripped{book="g5", instance="a", reason="coefficients_expired"}
        values: 0x2 1x90
    alert_rule_test:
      - {eval_time: 2m, alertname: FxladderSolverStopped, exp_alerts: []}
      - eval_time: 90m
        alertname: FxladderSolverStopped
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: The live coefficients of g5 have expired
              runbook: docs/runbook.md#fxladdersolverstopped
              runbook_url: docs/runbook.md#fxladdersolverstopped

  - name: a step of the clock is seen, and then forgotten
    interval: 1m
    input_series:
      - series: fxladder_alarms_total{book="g5", instance="a", reason="clock_step"}
        values: 0x2 1x20
    alert_rule_test:
      - {eval_time: 2m, alertname: FxladderClockStepped, exp_alerts: []}
      - eval_time: 3m
        alertname: FxladderClockStepped
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: The clock of an engine of g5 has stepped
              runbook: docs/runbook.md#fxladderclockstepped
              runbook_url: docs/runbook.md#fxladderclockstepped
      - {eval_time: 20m, alertname: FxladderClockStepped, exp_alerts: []}

  - name: a flatten that is held up pages
    interval: 1m
    input_series:
      - series: fxladder_tripped{book="g5", instance="a", reason="flatten_failed"}
        values: 0x2 1x2
    alert_rule_test:
      - {eval_time: 2m, alertname: FxladderFlattenFailed, exp_alerts: []}
      - eval_time: 3m
        alertname: FxladderFlattenFailed
        exp_alerts:
          - exp_labels: {book: g5, severity: page}
            exp_annotations:
              summary: g5 could not be flattened
              runbook: docs/runbook.md#fxladderflattenfailed
              runbook_url: docs/runbook.md#fxladderflattenfailed

  - name: a market that the schedule has closed pages nobody, even on a weekday
    interval: 1m
    input_series:
      - series: fxladder_priced_ladders{book="g5", instance="a"}
        values: 0x10
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="market_closed"}
        values: 4x10
      - series: fxladder_withdrawn_ladders{book="g5", instance="a", reason="schedule"}
        values: 2x10
    alert_rule_test:
      - {eval_time: 10m, alertname: FxladderNotQuoting, exp_alerts: []}
      - {eval_time: 10m, alertname: FxladderFeedDown, exp_alerts: []}

  - name: a set for another desk may wait for a restart, but not for long
    interval: 1m
    input_series:
      - series: fxladder_set_for_other_desk{book="g5", instance="a"}
        values: 1x60
    alert_rule_test:
      - {eval_time: 10m, alertname: FxladderOtherDesk, exp_alerts: []}
      - eval_time: 60m
        alertname: FxladderOtherDesk
        exp_alerts:
          - exp_labels: {book: g5, severity: ticket}
            exp_annotations:
              summary: The solver and the engine of g5 have different desk files
              runbook: docs/runbook.md#fxladderotherdesk
              runbook_url: docs/runbook.md#fxladderotherdesk
