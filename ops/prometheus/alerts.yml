# Each alert is about a book, whichever engine leads it, and has an entry in docs/runbook.md.
groups:
  - name: fxladder
    rules:
      # A dead service exports nothing, so these remember it for as long as it is a target.
      - record: fxladder:engines
        expr: |
          group by (book, job, instance) (
            fxladder_leader or (last_over_time(fxladder:engines[1d]) and on (job, instance) up == 0)
          )

      - record: fxladder:gateways
        expr: |
          group by (book, job, instance) (
            fxladder_gateway_leader
              or (last_over_time(fxladder:gateways[3d]) and on (job, instance) up == 0)
          )

      - record: fxladder:links
        expr: |
          group by (book, job, instance) (
            fxladder_providers_leader
              or (last_over_time(fxladder:links[3d]) and on (job, instance) up == 0)
          )

      # Rates are lacking while a provider is outside its hours, and no other has failed.
      - record: fxladder:providers_closed
        expr: |
          max by (book) (fxladder_providers_withdrawn_rates) > 0
            and on (book) fxladder_providers_session{session="prices", state="closed"} == 1
            unless on (book) fxladder_providers_alarm{reason=~"session_down|left_out"} == 1

      # Only a leading engine can say that the market is closed. Without one, no alert is muted.
      - record: fxladder:market_closed
        expr: max by (book) (fxladder_market_open) == 0

      - alert: FxladderNoLeader
        expr: |
          (group by (book) (last_over_time(fxladder:engines[1d])) unless on (book) fxladder_leader == 1)
            or absent_over_time(fxladder:engines[1d])
        for: 30s
        labels: {severity: page}
        annotations:
          summary: No engine leads {{ or $labels.book "any book" }}
          runbook: docs/runbook.md#fxladdernoleader
          runbook_url: docs/runbook.md#fxladdernoleader

      # Halts and the schedule are deliberate. A loss and a fast market have their own alerts.
      - alert: FxladderNotQuoting
        expr: |
          max by (book) (fxladder_priced_ladders) == 0
            and on (book) fxladder_withdrawn_ladders{
              reason!~"halted|market_closed|schedule|loss_limit|fast_market"
            } > 0
            unless on (book) (fxladder:market_closed or fxladder:providers_closed)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} shows no prices"
          runbook: docs/runbook.md#fxladdernotquoting
          runbook_url: docs/runbook.md#fxladdernotquoting

      - alert: FxladderFeedDown
        expr: |
          sum by (book) (
            fxladder_withdrawn_ladders{
              reason=~"no_rate|stale_rate|frozen_rate|rate_jump|wide_spread|cross_gap|unusable_rates"
            }
          ) > 0
            and on (book) fxladder_priced_ladders > 0
            unless on (book) (fxladder:market_closed or fxladder:providers_closed)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} has pairs withdrawn for want of a rate"
          runbook: docs/runbook.md#fxladderfeeddown
          runbook_url: docs/runbook.md#fxladderfeeddown

      - alert: FxladderMarketShock
        expr: max by (book) (fxladder_halts{scope="market_shock"}) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} has pairs that wait for a person after a shock"
          runbook: docs/runbook.md#fxladdermarketshock
          runbook_url: docs/runbook.md#fxladdermarketshock

      # Prices return by themselves, unless the market stays wild or its feed has died.
      - alert: FxladderFastMarket
        expr: |
          max by (book) (fxladder_tripped{reason="fast_market"}) > 0
            unless on (book) fxladder:market_closed
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} has pairs still withdrawn for a fast market"
          runbook: docs/runbook.md#fxladderfastmarket
          runbook_url: docs/runbook.md#fxladderfastmarket

      - alert: FxladderInDoubt
        expr: max by (book) (fxladder_in_doubt) > 0
        labels: {severity: page}
        annotations:
          summary: The balances of {{ $labels.book }} may be wrong
          runbook: docs/runbook.md#fxladderindoubt
          runbook_url: docs/runbook.md#fxladderindoubt

      - alert: FxladderLossLimit
        expr: max by (book) (fxladder_tripped{reason="loss_limit"}) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} has reached its daily loss limit"
          runbook: docs/runbook.md#fxladderlosslimit
          runbook_url: docs/runbook.md#fxladderlosslimit

      # The book brings itself back under; a person is needed only if that fails.
      - alert: FxladderOverLimit
        expr: max by (book, reason) (fxladder_tripped{reason=~"position_limit|risk_limit"}) > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} stays over its {{ $labels.reason }}"
          runbook: docs/runbook.md#fxladderoverlimit
          runbook_url: docs/runbook.md#fxladderoverlimit

      - alert: FxladderHedgingBlocked
        expr: |
          max by (book, reason) (
            fxladder_tripped{
              reason=~"unanswered_order|venue_back_off|hedge_volume_limit|daily_hedge_limit"
            }
          ) > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: Hedging of {{ $labels.book }} is held up by {{ $labels.reason }}
          runbook: docs/runbook.md#fxladderhedgingblocked
          runbook_url: docs/runbook.md#fxladderhedgingblocked

      - alert: FxladderFlattenFailed
        expr: max by (book) (fxladder_tripped{reason="flatten_failed"}) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} could not be flattened"
          runbook: docs/runbook.md#fxladderflattenfailed
          runbook_url: docs/runbook.md#fxladderflattenfailed

      - alert: FxladderSuspectCoefficients
        expr: |
          max by (book, reason) (
            fxladder_tripped{reason=~"coefficients_held|coefficients_jump|two_solvers"}
          ) > 0
        labels: {severity: page}
        annotations:
          summary: The solver of {{ $labels.book }} has raised {{ $labels.reason }}
          runbook: docs/runbook.md#fxladdersuspectcoefficients
          runbook_url: docs/runbook.md#fxladdersuspectcoefficients

      - alert: FxladderClockStepped
        expr: sum by (book) (increase(fxladder_alarms_total{reason="clock_step"}[15m])) > 0
        labels: {severity: ticket}
        annotations:
          summary: The clock of an engine of {{ $labels.book }} has stepped
          runbook: docs/runbook.md#fxladderclockstepped
          runbook_url: docs/runbook.md#fxladderclockstepped

      - alert: FxladderNoStandby
        expr: sum by (book) (fxladder_ready) == 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} has only one ready engine"
          runbook: docs/runbook.md#fxladdernostandby
          runbook_url: docs/runbook.md#fxladdernostandby

      - alert: FxladderLeaderFlapping
        expr: sum by (book) (increase(fxladder_terms_total[15m])) > 4
        labels: {severity: ticket}
        annotations:
          summary: The lead of {{ $labels.book }} keeps changing
          runbook: docs/runbook.md#fxladderleaderflapping
          runbook_url: docs/runbook.md#fxladderleaderflapping

      - alert: FxladderSlowPrices
        expr: |
          histogram_quantile(
            0.9, sum by (book, le) (rate(fxladder_trade_to_ladder_seconds_bucket[5m]))
          ) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Prices of {{ $labels.book }} follow trades slowly
          runbook: docs/runbook.md#fxladderslowprices
          runbook_url: docs/runbook.md#fxladderslowprices

      - alert: FxladderDeadLetters
        expr: sum by (book, reason) (increase(fxladder_dead_letters_total[15m])) > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} has rejected input as {{ $labels.reason }}"
          runbook: docs/runbook.md#fxladderdeadletters
          runbook_url: docs/runbook.md#fxladderdeadletters

      # Not by age: a set without an expiry is rightly as old as the desk file.
      - alert: FxladderSolverStopped
        expr: max by (book) (fxladder_tripped{reason="coefficients_expired"}) > 0
        labels: {severity: ticket}
        annotations:
          summary: The live coefficients of {{ $labels.book }} have expired
          runbook: docs/runbook.md#fxladdersolverstopped
          runbook_url: docs/runbook.md#fxladdersolverstopped

      - alert: FxladderOtherDesk
        expr: max by (book) (fxladder_set_for_other_desk) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The solver and the engine of {{ $labels.book }} have different desk files
          runbook: docs/runbook.md#fxladderotherdesk
          runbook_url: docs/runbook.md#fxladderotherdesk

      # These are of the FIX gateway, and silent for a book that has none.
      # Three days, so that a target that goes on Friday still pages on Sunday.
      - alert: FxladderGatewayNoLeader
        expr: |
          group by (book) (last_over_time(fxladder:gateways[3d]))
            unless on (book) fxladder_gateway_leader == 1
            unless on (book) fxladder:market_closed
        for: 30s
        labels: {severity: page}
        annotations:
          summary: No FIX gateway leads {{ $labels.book }}
          runbook: docs/runbook.md#fxladdergatewaynoleader
          runbook_url: docs/runbook.md#fxladdergatewaynoleader

      - alert: FxladderGatewayNotDealing
        expr: |
          max by (book) (fxladder_gateway_leader) == 1
            unless on (book) fxladder_gateway_dealing == 1
            unless on (book) fxladder:market_closed
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The FIX gateway of {{ $labels.book }} leads but does not deal
          runbook: docs/runbook.md#fxladdergatewaynotdealing
          runbook_url: docs/runbook.md#fxladdergatewaynotdealing

      - alert: FxladderGatewayAlarm
        expr: |
          max by (book, reason) (fxladder_gateway_alarm{reason!="dropped_client"}) == 1
            unless on (book) fxladder:market_closed
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The FIX gateway of {{ $labels.book }} has the alarm {{ $labels.reason }}
          runbook: docs/runbook.md#fxladdergatewayalarm
          runbook_url: docs/runbook.md#fxladdergatewayalarm

      # Not by its increase: a gateway may count one as it starts, before its first scrape.
      - alert: FxladderGatewayTradeInDoubt
        expr: max by (book) (fxladder_gateway_trades_in_doubt_total) > 0
        labels: {severity: page}
        annotations:
          summary: A client's fill may be missing from {{ $labels.book }}
          runbook: docs/runbook.md#fxladdergatewaytradeindoubt
          runbook_url: docs/runbook.md#fxladdergatewaytradeindoubt

      - alert: FxladderGatewayFlapping
        expr: sum by (book) (increase(fxladder_gateway_terms_total[15m])) > 4
        labels: {severity: ticket}
        annotations:
          summary: The lead of the FIX gateways of {{ $labels.book }} keeps changing
          runbook: docs/runbook.md#fxladdergatewayflapping
          runbook_url: docs/runbook.md#fxladdergatewayflapping

      # By direction, so that lopsided refusals raise one alert, and high ones two.
      - alert: FxladderGatewayLastLook
        expr: |
          (
            sum by (book, client, outcome) (
              increase(fxladder_gateway_orders_total{outcome=~"moved_against_.+"}[1h])
            ) > 10
          ) / on (book, client) group_left
            sum by (book, client) (increase(fxladder_gateway_orders_total[1h])) > 0.1
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} refuses many orders of {{ $labels.client }} as {{ $labels.outcome }}"
          runbook: docs/runbook.md#fxladdergatewaylastlook
          runbook_url: docs/runbook.md#fxladdergatewaylastlook

      # While the market is closed no deal settles, and no client can add to its position.
      - alert: FxladderGatewayCredit
        expr: |
          max by (book, client) (fxladder_gateway_open_position_millions)
            > 0.9 * max by (book, client) (fxladder_gateway_credit_limit_millions)
            unless on (book) fxladder:market_closed
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.client }} is near its credit limit with {{ $labels.book }}"
          runbook: docs/runbook.md#fxladdergatewaycredit
          runbook_url: docs/runbook.md#fxladdergatewaycredit

      # A load balancer's probe counts as no_logon.
      - alert: FxladderGatewayLogonsRefused
        expr: |
          sum by (book, reason) (
            increase(fxladder_gateway_logons_refused_total{reason!="no_logon"}[15m])
          ) > 10
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} keeps refusing logons as {{ $labels.reason }}"
          runbook: docs/runbook.md#fxladdergatewaylogonsrefused
          runbook_url: docs/runbook.md#fxladdergatewaylogonsrefused

      - alert: FxladderGatewayClientCutOff
        expr: |
          sum by (book, client, reason) (
            increase(fxladder_gateway_session_ends_total{reason=~"flood|oversized|slow_reader|fault"}[15m])
          ) > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} has cut {{ $labels.client }} off for {{ $labels.reason }}"
          runbook: docs/runbook.md#fxladdergatewayclientcutoff
          runbook_url: docs/runbook.md#fxladdergatewayclientcutoff

      - alert: FxladderGatewayCalendar
        expr: max by (book) (fxladder_gateway_calendar_warnings) > 0
        labels: {severity: ticket}
        annotations:
          summary: The holidays of {{ $labels.book }} are lacking or soon run out
          runbook: docs/runbook.md#fxladdergatewaycalendar
          runbook_url: docs/runbook.md#fxladdergatewaycalendar

      # These are of the providers' link, and silent for a book that has none. A lack of rates pages
      # as FxladderNotQuoting or FxladderFeedDown.
      - alert: FxladderProvidersNoLeader
        expr: |
          group by (book) (last_over_time(fxladder:links[3d]))
            unless on (book) fxladder_providers_leader == 1
            unless on (book) fxladder:market_closed
        for: 30s
        labels: {severity: page}
        annotations:
          summary: No providers' link leads {{ $labels.book }}
          runbook: docs/runbook.md#fxladderprovidersnoleader
          runbook_url: docs/runbook.md#fxladderprovidersnoleader

      - alert: FxladderProvidersCannotHedge
        expr: |
          max by (book) (
            fxladder_providers_alarm{reason="session_down"} == 1
              and on (book, provider) fxladder_providers_session{session="orders", state="up"} == 0
          )
            and on (book) fxladder_priced_ladders > 0
            unless on (book) fxladder_providers_session{session="orders", state="up"} == 1
            unless on (book) fxladder:market_closed
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} shows prices, but can send orders to no provider"
          runbook: docs/runbook.md#fxladderproviderscannothedge
          runbook_url: docs/runbook.md#fxladderproviderscannothedge

      # An order that the engine still waits for pages as FxladderHedgingBlocked.
      - alert: FxladderProvidersFillInDoubt
        expr: |
          max by (book, provider, reason) (
            fxladder_providers_alarm{reason=~"unbooked_report|stray_fill"} == 1
              or (
                fxladder_providers_alarm{reason=~"unresolved_order|dropped_provider"} == 1
                  unless on (book) fxladder_tripped{reason="unanswered_order"} > 0
              )
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} may disagree with {{ $labels.provider }}, for {{ $labels.reason }}"
          runbook: docs/runbook.md#fxladderprovidersfillindoubt
          runbook_url: docs/runbook.md#fxladderprovidersfillindoubt

      # The wait outlasts a daily break that a provider's profile does not list.
      - alert: FxladderProvidersAlarm
        expr: |
          max by (book, provider, reason) (
            fxladder_providers_alarm{reason="sequence_reset"} == 1
              or (
                fxladder_providers_alarm{reason=~"session_down|left_out|no_credit"} == 1
                  unless on (book) fxladder:market_closed
              )
          )
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} has the alarm {{ $labels.reason }} for {{ $labels.provider }}"
          runbook: docs/runbook.md#fxladderprovidersalarm
          runbook_url: docs/runbook.md#fxladderprovidersalarm

      - alert: FxladderProvidersFlapping
        expr: sum by (book) (increase(fxladder_providers_terms_total[15m])) > 4
        labels: {severity: ticket}
        annotations:
          summary: The lead of the providers' links of {{ $labels.book }} keeps changing
          runbook: docs/runbook.md#fxladderprovidersflapping
          runbook_url: docs/runbook.md#fxladderprovidersflapping

      - alert: FxladderProvidersRejects
        expr: |
          (
            sum by (book, provider, outcome) (
              increase(fxladder_providers_orders_total{outcome!~"filled|partly_filled"}[1h])
            ) > 10
          ) / on (book, provider) group_left
            sum by (book, provider) (increase(fxladder_providers_orders_total[1h])) > 0.25
        labels: {severity: ticket}
        annotations:
          summary: Many orders of {{ $labels.book }} to {{ $labels.provider }} end as {{ $labels.outcome }}
          runbook: docs/runbook.md#fxladderprovidersrejects
          runbook_url: docs/runbook.md#fxladderprovidersrejects

      - alert: FxladderProvidersCredit
        expr: |
          max by (book, provider) (fxladder_providers_open_position_millions)
            > 0.9 * max by (book, provider) (fxladder_providers_credit_limit_millions)
            unless on (book) fxladder:market_closed
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }} is near its credit limit with {{ $labels.provider }}"
          runbook: docs/runbook.md#fxladderproviderscredit
          runbook_url: docs/runbook.md#fxladderproviderscredit

      # If cron runs `archive --once`, there are no metrics, so delete this rule.
      - alert: FxladderNoArchive
        expr: |
          group by (book) (fxladder:engines)
            unless on (book) (fxladder_archive_leader == 1 and fxladder_archive_ready == 1)
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: Nothing is archiving {{ $labels.book }}
          runbook: docs/runbook.md#fxladdernoarchive
          runbook_url: docs/runbook.md#fxladdernoarchive

      # The longest trading day has 25 hours. The range spans the gaps of one that keeps restarting.
      - alert: FxladderArchiveBehind
        expr: |
          time() - max by (book, file) (
            max_over_time(fxladder_archive_until_timestamp_seconds[15m])
          ) > 25 * 3600
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: The archive of {{ $labels.book }} lacks a day's {{ $labels.file }} file
          runbook: docs/runbook.md#fxladderarchivebehind
          runbook_url: docs/runbook.md#fxladderarchivebehind

      - alert: FxladderArchiveLoss
        expr: time() - max by (book, file) (fxladder_archive_loss_timestamp_seconds) < 86400
        labels: {severity: ticket}
        annotations:
          summary: The archive of {{ $labels.book }} has a gap in its {{ $labels.file }} files
          runbook: docs/runbook.md#fxladderarchiveloss
          runbook_url: docs/runbook.md#fxladderarchiveloss
