# Alert rules for Prometheus. docs/troubleshooting.md says what to do about each cause.

groups:
  - name: mom-gateway
    rules:
      - alert: GatewayDown
        expr: up{job="mom-gateway"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.instance }} does not answer, so its line may be standing.

      - alert: GatewayRefusesWrites
        expr: mom_gateway_accepting_writes == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.instance }} refuses its devices: the store is full, or its disk fails.

      - alert: GatewayCommitsFail
        expr: increase(mom_gateway_failed_commits_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: >-
            The disk of {{ $labels.instance }} has failed a write.

      - alert: GatewayStoreNearlyFull
        expr: mom_gateway_store_fill_ratio > 0.9
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            The store of {{ $labels.instance }} is {{ $value | humanizePercentage }} full, and no delivered event is left to trim.

      - alert: GatewayStoreFillsUp
        expr: >-
          predict_linear(mom_gateway_store_fill_ratio[1h], 12 * 3600) > 1
          and on (instance) max by (instance) (mom_gateway_backlog_oldest_age_seconds) > 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            A backlog may fill the store of {{ $labels.instance }} within 12 hours.

      - alert: GatewayDeliveryIsLate
        expr: mom_gateway_backlog_oldest_age_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.destination }} has been owed events for {{ $value | humanizeDuration }}.

      - alert: GatewayHasDeadLetters
        expr: mom_gateway_dead_letters > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.destination }} has refused {{ $value }} events. Replay or discard them.

      - alert: GatewayHasOwnAlarm
        expr: mom_gateway_own_alarms > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} has raised {{ $labels.code }}. Read it with mom-gateway alarms.

      - alert: GatewayRefusesMessages
        expr: >-
          sum by (instance, protocol) (rate(mom_gateway_messages_total{outcome="refused"}[10m]))
          / sum by (instance, protocol) (rate(mom_gateway_messages_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of {{ $labels.protocol }} messages are refused. See mom-gateway traffic --problems.

      - alert: GatewayAnswersSlowly
        expr: histogram_quantile(0.99, rate(mom_gateway_ack_latency_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            Answers to {{ $labels.protocol }} devices take over a second. Many of them give up after three.

      - alert: GatewayIsOverloaded
        expr: histogram_quantile(0.9, rate(mom_gateway_reactor_lag_seconds_bucket[5m])) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} is short of processor time.

      - alert: GatewayReachesLimit
        # A limit's series begins with its first refusal, which increase() alone would miss.
        expr: >-
          increase(mom_gateway_limits_reached_total[15m]) > 0
          or (mom_gateway_limits_reached_total unless mom_gateway_limits_reached_total offset 15m)
        labels: {severity: info}
        annotations:
          summary: >-
            {{ $labels.instance }} refuses work because of {{ $labels.limit }}.

      - alert: GatewayStoreHasOldReader
        expr: mom_gateway_store_oldest_snapshot_age_seconds > 900
        labels: {severity: warning}
        annotations:
          summary: >-
            Another process has been reading the store of {{ $labels.instance }} for 15 minutes. End it if it is a backup that hangs.
