rule_files: [../../deploy/alerts.yml]
tests:
  - name: a zone that passes to a standby raises nothing, and one that nobody drives does
    interval: 1m
    input_series:
      - {series: 'gridflock_zone_driven{zone="a",instance="1"}', values: "1 1 0x10"}
      - {series: 'gridflock_zone_driven{zone="a",instance="2"}', values: "0 0 0 1x4 0x4"}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 3m, exp_samples: []}
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 7m, exp_samples: []}
    alert_rule_test:
      - alertname: GridflockZoneNotDriven
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, zone: a}
            exp_annotations: {summary: No controller drives zone a.}

  - name: single minutes over a cap raise nothing, and ten in a row do
    interval: 1m
    input_series:
      - {series: 'gridflock_cap_watts{zone="a"}', values: "500x30"}
      - {series: 'gridflock_capped_load_watts{zone="a"}', values: "510x8 490 510x20"}
    alert_rule_test:
      - {alertname: GridflockOverCap, eval_time: 15m, exp_alerts: []}
      - alertname: GridflockOverCap
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: critical, zone: a}
            exp_annotations: {summary: Zone a has been over its cap for ten minutes.}

  - name: each alarm raises one alert, and one that passes quickly raises none
    interval: 1m
    input_series:
      - {series: 'gridflock_alarm{zone="a",name="collector_silent",severity="critical"}', values: "_x5 1x20"}
      - {series: 'gridflock_alarm{zone="a",name="clock_skew",severity="critical"}', values: "1 stale _x3 1x20"}
      - {series: 'gridflock_clock_ahead_seconds{zone="a"}', values: "200.2x25"}
      - {series: 'gridflock_alarm{zone="a",name="oversold",service="frequency",severity="warning"}', values: "_x5 1x20"}
      - {series: 'gridflock_alarm{zone="a",name="not_sent",severity="critical"}', values: "1 stale _x3 1x20"}
      - {series: 'gridflock_alarm{zone="a",name="broker_down",severity="critical"}', values: "1 1 stale _x2 1x20"}
      - {series: 'gridflock_alarm{zone="a",name="crowd_too_small",severity="warning"}', values: "1x25"}
      - {series: 'gridflock_dropped_messages_total{cause="from_the_future"}', values: "0x5 1+1x20"}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[5m])', eval_time: 4m, exp_samples: []}
      - expr: 'count by (alertname, severity) (ALERTS{alertstate="firing"})'
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="GridflockLoadUnknown",severity="critical"}', value: 1}
          - {labels: '{alertname="GridflockClockSkew",severity="critical"}', value: 1}
          - {labels: '{alertname="GridflockOversold",severity="warning"}', value: 1}
          - {labels: '{alertname="GridflockNotSent",severity="critical"}', value: 1}
          - {labels: '{alertname="GridflockCriticalAlarm",severity="critical"}', value: 1}
          - {labels: '{alertname="GridflockWarning",severity="warning"}', value: 1}
          - {labels: '{alertname="GridflockHomeRefusesBroadcasts",severity="critical"}', value: 1}
    alert_rule_test:
      - alertname: GridflockClockSkew
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, zone: a}
            exp_annotations:
              summary: >-
                The controller's clock is off by +200 s. The homes of zone a may be refusing its
                broadcasts.

  - name: each of the other faults raises its alert, and nothing is raised before
    interval: 1m
    input_series:
      - {series: 'up{job="gridflock-controller"}', values: "1x9 0x200"}
      - {series: 'gridflock_healthy{check="broker"}', values: "1x9 0x200"}
      - {series: 'gridflock_log_entries_total{level="error"}', values: "0x9 1+1x200"}
      - {series: 'gridflock_dropped_messages_total{cause="retired_key"}', values: "0x9 0+100x200"}
      - {series: gridflock_certificate_expiry_timestamp_seconds, values: "1815000x210"}
      - {series: 'gridflock_zone_homes{zone="a"}', values: "100x9 79x200"}
      - {series: gridflock_regulation_score, values: "0.8x9 0.7x200"}
      - {series: gridflock_regulation_target_watts, values: "0x210"}
      - {series: gridflock_plans_missing, values: "0x9 1x200"}
      - {series: 'gridflock_collector_homes{instance="1"}', values: "5x9 4x200"}
      - {series: 'gridflock_collector_min_homes{instance="1"}', values: "5x210"}
      - {series: 'gridflock_collector_homes{instance="2"}', values: "90x9 91x200"}
      - {series: 'gridflock_collector_max_homes{instance="2"}', values: "100x210"}
      - {series: gridflock_unacknowledged_batches, values: "0 3 0 1 2 0 0 1 0 0 1x200"}
      - {series: gridflock_openadr_connected, values: "1x9 0x200"}
      - {series: gridflock_plugs_stuck, values: "0x9 1x200"}
      - {series: gridflock_alarms, values: "0x9 1x200"}
      - {series: gridflock_plugs_unreachable, values: "0x9 1x200"}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 9m, exp_samples: []}
      - expr: 'count(count by (alertname) (ALERTS{alertstate="firing"}))'
        eval_time: 140m
        exp_samples: [{labels: "{}", value: 16}]
