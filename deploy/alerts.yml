# Prometheus alert rules. They expect the daemons in jobs whose names begin with "gridflock".
groups:
  - name: gridflock-daemons
    rules:
      - alert: GridflockDaemonDown
        expr: up{job=~"gridflock.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Its restrictions end with their leases."
      - alert: GridflockUnhealthy
        expr: gridflock_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails its check of {{ $labels.check }}."
      - alert: GridflockLogsErrors
        expr: increase(gridflock_log_entries_total{level="error"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has logged errors. Read its log."
      - alert: GridflockCertificateExpires
        expr: gridflock_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.use }} certificate of {{ $labels.instance }} ends within 21 days."
      - alert: GridflockForgedMessages
        expr: increase(gridflock_dropped_messages_total{cause=~"bad_signature|retired_key"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets broadcasts from a key that it does not trust."
      - alert: GridflockDropsMessages
        expr: rate(gridflock_dropped_messages_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping messages as {{ $labels.cause }}."
      - alert: GridflockHomeRefusesBroadcasts
        # The only sign of a wrong clock that the controller shares with its collectors.
        expr: increase(gridflock_dropped_messages_total{cause="from_the_future"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The controller's clock is over 2 minutes ahead of {{ $labels.instance }}'s."

  - name: gridflock-alarms
    rules:
      - alert: GridflockLoadUnknown
        expr: gridflock_alarm{name=~"collector_silent|homes_silent"}
        labels: {severity: critical}
        annotations:
          summary: "The load of zone {{ $labels.zone }} is not measured: {{ $labels.name }}."
      - alert: GridflockClockSkew
        expr: gridflock_clock_ahead_seconds and on (zone) gridflock_alarm{name="clock_skew"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            The controller's clock is off by {{ $value | printf "%+.0f" }} s. The homes of zone
            {{ $labels.zone }} may be refusing its broadcasts.
      - alert: GridflockOversold
        # It keeps its own severity: a booking that lies ahead is a warning.
        expr: gridflock_alarm{name="oversold"}
        for: 1m
        annotations:
          summary: "Zone {{ $labels.zone }} has promised more {{ $labels.service }} than it has."
      - alert: GridflockNotSent
        expr: gridflock_alarm{name="not_sent"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "What was decided for zone {{ $labels.zone }} has not been sent to its homes."
      - alert: GridflockCriticalAlarm
        expr: >-
          gridflock_alarm{severity="critical",
          name!~"collector_silent|homes_silent|clock_skew|oversold|not_sent"}
        for: 2m
        annotations:
          summary: "{{ $labels.name }}: see `gridflock zones --alarms`."
      - alert: GridflockWarning
        expr: gridflock_alarm{severity="warning", name!="oversold"}
        for: 10m
        annotations:
          summary: "{{ $labels.name }}: see `gridflock zones --alarms`."

  - name: gridflock-zones
    rules:
      - alert: GridflockZoneNotDriven
        expr: max by (zone) (gridflock_zone_driven) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No controller drives zone {{ $labels.zone }}."
      - alert: GridflockHomesMissing
        expr: >-
          max by (zone) (gridflock_zone_homes)
          < 0.8 * max by (zone) (max_over_time(gridflock_zone_homes[6h]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of the homes of zone {{ $labels.zone }} have fallen silent."
      - alert: GridflockOverCap
        # A cap accepts a risk of single minutes over it, but not of ten in a row.
        expr: gridflock_capped_load_watts > gridflock_cap_watts
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Zone {{ $labels.zone }} has been over its cap for ten minutes."
      - alert: GridflockRegulationScoreLow
        expr: gridflock_regulation_score < 0.75 and gridflock_regulation_target_watts
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Zone {{ $labels.zone }} scores under 0.75. Offer less."
      - alert: GridflockUtilityUnreachable
        expr: gridflock_openadr_connected == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Zone {{ $labels.zone }} gets no events from the utility's OpenADR server."
      - alert: GridflockDayNotPlanned
        expr: gridflock_plans_missing > 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "Zone {{ $labels.zone }} lacks a plan. See `gridflock planning status`."

  - name: gridflock-collectors-and-gateways
    rules:
      - alert: GridflockCrowdTooSmall
        expr: gridflock_collector_homes < gridflock_collector_min_homes
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears too few homes to pass anything on."
      - alert: GridflockCollectorNearlyFull
        expr: gridflock_collector_homes > 0.9 * gridflock_collector_max_homes
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near max_homes. Add a collector."
      - alert: GridflockBatchesUndelivered
        expr: min_over_time(gridflock_unacknowledged_batches[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The controller does not acknowledge what {{ $labels.instance }} sends."
      - alert: GridflockRelayStuck
        expr: gridflock_plugs_stuck > 0
        labels: {severity: critical}
        annotations:
          summary: "A relay behind {{ $labels.instance }} is stuck on. Unplug it."
      - alert: GridflockHomeAlarm
        expr: gridflock_alarms > 0
        labels: {severity: critical}
        annotations:
          summary: "Food, hot water or a critical plug behind {{ $labels.instance }} is at risk. See its page."
      - alert: GridflockPlugUnreachable
        expr: gridflock_plugs_unreachable > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A plug behind {{ $labels.instance }} does not answer."
