# promtool test rules rules.test.yml. The clock starts at 0, so a change at 10m has the value 600.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an incident's alert outlasts a stop and a move, and ends as soon as it has closed
    interval: 1m
    input_series:
      - series: streamcpd_incident_alert_timestamp_seconds{job="streamcpd", instance="a", incident="1f", stage="opened", severity="page", team="shop", summary="latency is 9", link="http://a/incidents/1f"}
        values: _x10 600+60x5 stale
      - series: streamcpd_incident_alert_timestamp_seconds{job="streamcpd", instance="b", incident="1f", stage="opened", severity="page", team="shop", summary="latency is 9", link="http://b/incidents/1f"}
        values: _x35 2100+60x4 stale
      - {series: 'streamcpd_incident_closed{job="streamcpd", instance="b", incident="1f"}', values: _x40 1 stale}
    alert_rule_test:
      - {alertname: StreamcpdIncident, eval_time: 9m}
      - alertname: StreamcpdIncident
        eval_time: 34m
        exp_alerts:
          - exp_labels: &incident {job: streamcpd, incident: 1f, stage: opened, severity: page, team: shop}
            exp_annotations:
              summary: latency is 9
              description: latency is 9. See http://a/incidents/1f
              link: http://a/incidents/1f
      - alertname: StreamcpdIncident
        eval_time: 39m
        exp_alerts:
          - exp_labels: *incident
            exp_annotations:
              summary: latency is 9
              description: latency is 9. See http://b/incidents/1f
              link: http://b/incidents/1f
      - {alertname: StreamcpdIncident, eval_time: 40m}
      - {alertname: StreamcpdIncident, eval_time: 69m}
      - {alertname: StreamcpdIncident, eval_time: 71m}

  - name: incidents that do not fit raise one alert of their severity
    interval: 1m
    input_series:
      - {series: 'streamcpd_unnamed_incidents{job="streamcpd", instance="a", severity="page"}', values: _x10 3x2 stale}
      - {series: 'streamcpd_unnamed_incidents{job="streamcpd", instance="a", severity="warning"}', values: 0x20}
    alert_rule_test:
      - {alertname: StreamcpdIncidentsDropped, eval_time: 9m}
      - alertname: StreamcpdIncidentsDropped
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamcpd, severity: page}
            exp_annotations:
              summary: More incidents are open than streamcpd can alert on
              description: Its page has them all. Choose larger groups, or raise --metrics-max-series.
      - {alertname: StreamcpdIncidentsDropped, eval_time: 18m}

  - name: an alert has its series' labels, its watch's severity, and the latest change's text
    interval: 1m
    input_series:
      - series: streamcpd_series_alert_timestamp_seconds{job="streamcpd", instance="a", watch="latency", key="k", kind="location", feature="value", direction="up", team="shop", exported_instance="web-2", severity="page", summary="latency rose from 1 to 2"}
        values: _x10 595 595 stale
      - series: streamcpd_series_alert_timestamp_seconds{job="streamcpd", instance="a", watch="latency", key="k", kind="location", feature="value", direction="up", team="shop", exported_instance="web-2", severity="page", summary="latency rose from 2 to 9"}
        values: _x12 715x10
    alert_rule_test:
      - alertname: StreamcpdChangeDetected
        eval_time: 10m
        exp_alerts:
          - exp_labels: &routable {job: streamcpd, watch: latency, key: k, kind: location, feature: value, direction: up, team: shop, exported_instance: web-2, severity: page}
            exp_annotations:
              summary: latency rose from 1 to 2
              description: "latency rose from 1 to 2. Series: k, in the watch latency."
      - alertname: StreamcpdChangeDetected
        eval_time: 13m
        exp_alerts:
          - exp_labels: *routable
            exp_annotations:
              summary: latency rose from 2 to 9
              description: "latency rose from 2 to 9. Series: k, in the watch latency."
      - {alertname: StreamcpdChangeDetected, eval_time: 17m}

  - name: a change that a worker shows but does not alert on stays quiet
    interval: 1m
    input_series:
      - {series: 'streamcpd_dropped_changes_total{job="streamcpd", instance="a"}', values: 0x20}
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="a", key="k", kind="location"}
        values: _x10 595x10
    alert_rule_test:
      - {alertname: StreamcpdChangeDetected, eval_time: 10m}

  - name: dropped changes fire for five minutes
    interval: 1m
    input_series:
      - {series: 'streamcpd_last_dropped_change_timestamp_seconds{job="streamcpd", instance="a"}', values: 0x9 595x10}
    alert_rule_test:
      - {alertname: StreamcpdChangesDropped, eval_time: 9m}
      - alertname: StreamcpdChangesDropped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamcpd, severity: warning}
            exp_annotations:
              summary: More series changed at once than streamcpd can alert on
              description: The events topic or the output has them all. Raise --metrics-max-series.
      - {alertname: StreamcpdChangesDropped, eval_time: 15m}

  - name: a watch that keeps failing or has lost its series fires, and a slow or quiet one does not
    interval: 1m
    input_series:
      - {series: 'streamcpd_watch_failing{job="s", watch="broken"}', values: 1x20}
      - {series: 'streamcpd_watch_failing{job="s", watch="hourly"}', values: 0 1 0x20}
      - {series: 'streamcpd_watch_series{job="s", watch="hourly"}', values: 5x20}
      - {series: 'streamcpd_watch_series{job="s", watch="renamed"}', values: 5 5 0x20}
      - {series: 'streamcpd_watch_series{job="s", watch="errors"}', values: 0x20}
      - {series: 'streamcpd_observations_total{job="s"}', values: 50x20}
    alert_rule_test:
      - alertname: StreamcpdWatchFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: s, watch: broken, severity: warning}
            exp_annotations:
              summary: The query of broken is failing
              description: Its changes raise no alerts until it works again. The log has the reason.
      - alertname: StreamcpdWatchEmpty
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: s, watch: renamed, severity: warning}
            exp_annotations:
              summary: The query of renamed no longer returns any series
              description: Its targets may be down, or a metric or label may have been renamed.
      - {alertname: StreamcpdInputStopped, eval_time: 15m}

  # From here on, the changes are those of an older worker, and have no text.
  - name: a series' first change fires at once, and for five minutes
    interval: 1m
    input_series:
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="a", key="web-2", kind="location", feature="latency"}
        values: _x10 595x20
    alert_rule_test:
      - {alertname: StreamcpdChangeDetected, eval_time: 9m}
      - alertname: StreamcpdChangeDetected
        eval_time: 10m
        exp_alerts: &web-2
          - exp_labels: {job: streamcpd, key: web-2, kind: location, feature: latency, severity: warning}
            exp_annotations:
              summary: location change in web-2
              description: "Leading feature: latency. The event has the details."
      - {alertname: StreamcpdChangeDetected, eval_time: 14m, exp_alerts: *web-2}
      - {alertname: StreamcpdChangeDetected, eval_time: 15m}

  - name: a second change of the same kind fires again
    interval: 1m
    input_series:
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="a", key="web-2", kind="location", feature="latency"}
        values: 0x19 1195x10
    alert_rule_test:
      - {alertname: StreamcpdChangeDetected, eval_time: 19m}
      - {alertname: StreamcpdChangeDetected, eval_time: 20m, exp_alerts: *web-2}

  - name: an old change does not fire when it comes back, on the same worker or another
    interval: 1m
    input_series:
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="a", key="web-2", kind="location", feature="latency"}
        values: 0x9 stale _x9 0x9 stale
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="b", key="web-2", kind="location", feature="latency"}
        values: _x30 0x5
    alert_rule_test:
      - {alertname: StreamcpdChangeDetected, eval_time: 20m}
      - {alertname: StreamcpdChangeDetected, eval_time: 30m}

  - name: a firing alert neither breaks off nor doubles when its series moves
    interval: 1m
    input_series:
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="a", key="web-2", kind="location", feature="latency"}
        values: _x10 595 stale
      - series: streamcpd_series_last_change_timestamp_seconds{job="streamcpd", instance="b", key="web-2", kind="location", feature="latency"}
        values: _x13 595x5
    alert_rule_test:
      - {alertname: StreamcpdChangeDetected, eval_time: 12m, exp_alerts: *web-2}
      - {alertname: StreamcpdChangeDetected, eval_time: 13m, exp_alerts: *web-2}

  - name: a stream without keys is named by its job
    interval: 1m
    input_series:
      - series: streamcpd_series_last_change_timestamp_seconds{job="orders", instance="a", kind="scale"}
        values: _x10 595
    alert_rule_test:
      - alertname: StreamcpdChangeDetected
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: orders, kind: scale, severity: warning}
            exp_annotations:
              summary: scale change in orders
              description: "Leading feature: none. The event has the details."

  - name: a worker that stays down fires, and one failed scrape or another job does not
    interval: 1m
    input_series:
      - {series: 'up{job="streamcpd", instance="a"}', values: 1 1 0 1 1 0 0 0}
      - {series: 'up{job="streamcpd", instance="b"}', values: 1x7}
      - {series: 'up{job="node", instance="c"}', values: 0x7}
    alert_rule_test:
      - {alertname: StreamcpdDown, eval_time: 2m}
      - {alertname: StreamcpdDown, eval_time: 3m}
      - alertname: StreamcpdDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: streamcpd, instance: a, severity: critical}
            exp_annotations:
              summary: "streamcpd is down: a"
              description: &down Prometheus cannot scrape it, so its changes raise no alerts.

  - name: a worker in a job of another name is known by its metrics
    interval: 1m
    input_series:
      - {series: 'up{job="pods", instance="a"}', values: 1x4 0x20}
      - {series: 'streamcpd_series{job="pods", instance="a"}', values: 3x4 stale}
    alert_rule_test:
      - {alertname: StreamcpdDown, eval_time: 4m}
      - alertname: StreamcpdDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: pods, instance: a, severity: critical}
            exp_annotations: {summary: "streamcpd is down: a", description: *down}

  - name: the last worker vanishes from service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="monitoring/streamcpd", instance="a"}', values: 1x4 stale}
    alert_rule_test:
      - {alertname: StreamcpdDown, eval_time: 4m}
      - alertname: StreamcpdDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "streamcpd is down: no target", description: *down}

  - name: lag fires if it keeps growing, not if it is large, shrinking, jittery or a burst
    interval: 1m
    input_series:
      - {series: 'streamcpd_consumer_lag_records{instance="growing"}', values: 0+500x20}
      - {series: 'streamcpd_consumer_lag_records{instance="large"}', values: 900000x20}
      - {series: 'streamcpd_consumer_lag_records{instance="shrinking"}', values: 900000-500x20}
      - {series: 'streamcpd_consumer_lag_records{instance="jittery"}', values: 0 9000 10 9010 20 9020 30 9030 40 9040 50 9050 60 9060 70 9070}
      - {series: 'streamcpd_consumer_lag_records{instance="burst"}', values: 0x9 0+9000x5}
    alert_rule_test:
      - {alertname: StreamcpdLagGrowing, eval_time: 9m}
      - alertname: StreamcpdLagGrowing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: growing, severity: warning}
            exp_annotations:
              summary: growing is falling behind its input
              description: Changes are reported late. Read the worker's log, or add workers.

  - name: a rejection fires even if it came before the worker's first scrape
    interval: 1m
    input_series:
      - series: streamcpd_last_rejection_timestamp_seconds{job="streamcpd", instance="a", reason="not_json"}
        values: _x10 595x10
      - series: streamcpd_last_rejection_timestamp_seconds{job="streamcpd", instance="a", reason="too_large"}
        values: _x10 0x10
    alert_rule_test:
      - alertname: StreamcpdRecordsRejected
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamcpd, reason: not_json, severity: warning}
            exp_annotations:
              summary: "streamcpd is rejecting records: not_json"
              description: They are not being watched. Those from Kafka are in the dead-letter topic.
      - {alertname: StreamcpdRecordsRejected, eval_time: 15m}

  - name: input has stopped when no worker gets any; a standby or a restart is not that
    interval: 1m
    input_series:
      - {series: 'streamcpd_observations_total{job="quiet", instance="a"}', values: 0+60x10 600x20}
      - {series: 'streamcpd_observations_total{job="busy", instance="b"}', values: 0+60x14 0+60x15}
      - {series: 'streamcpd_observations_total{job="busy", instance="standby"}', values: 0x30}
    alert_rule_test:
      - {alertname: StreamcpdInputStopped, eval_time: 18m}
      - alertname: StreamcpdInputStopped
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: quiet, severity: warning}
            exp_annotations:
              summary: quiet has had no input for ten minutes
              description: Check the producers or the query, and the workers' /readyz.

  - name: a stall or a missing topic fires if it lasts, and wholesale rejection at once
    interval: 1m
    input_series:
      - {series: 'streamcpd_stalled_seconds{job="s", instance="stuck"}', values: 0 20+60x5}
      - {series: 'streamcpd_stalled_seconds{job="s", instance="failover"}', values: 0 0 18 0x5}
      - {series: 'streamcpd_missing_topics{job="s", instance="a"}', values: 0 1 1 0}
      - {series: 'streamcpd_all_records_rejected{job="s", instance="a"}', values: 0 1 0}
    alert_rule_test:
      - {alertname: StreamcpdStalled, eval_time: 1m}
      - alertname: StreamcpdStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: s, instance: stuck, severity: critical}
            exp_annotations:
              summary: stuck is committing nothing
              description: Its input is waiting, or it is cut off from the brokers. /readyz says why.
      - {alertname: StreamcpdTopicMissing, eval_time: 1m}
      - alertname: StreamcpdTopicMissing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: s, severity: critical}
            exp_annotations:
              summary: An input topic of s does not exist
              description: /readyz names it. It is read from its start once it has been made again.
      - alertname: StreamcpdAllRecordsRejected
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: s, severity: critical}
            exp_annotations:
              summary: s is rejecting every record of a topic
              description: Nothing on that topic is being watched. /readyz says why.
      - {alertname: StreamcpdAllRecordsRejected, eval_time: 2m}

  - name: a skip or a refusal in replay fires even if it came before the first scrape
    interval: 1m
    input_series:
      - {series: 'streamcpd_last_skip_timestamp_seconds{job="s"}', values: _x10 595x10}
      - {series: 'streamcpd_last_skip_timestamp_seconds{job="never"}', values: 0x20}
      - {series: 'streamcpd_last_replay_refusal_timestamp_seconds{job="s"}', values: _x10 595x10}
    alert_rule_test:
      - alertname: StreamcpdRecordsSkipped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: s, severity: warning}
            exp_annotations:
              summary: Records were deleted before s read them
              description: Changes in them were missed. The log has the count. Raise the retention.
      - alertname: StreamcpdReplayRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: s, severity: warning}
            exp_annotations:
              summary: s refused saved points while restoring its series
              description: Those series go on without them. The log has the count and the reason.
      - {alertname: StreamcpdRecordsSkipped, eval_time: 15m}
      - {alertname: StreamcpdReplayRefused, eval_time: 15m}

  - name: a series' fault fires for five minutes, and a spread series for as long as it is spread
    interval: 1m
    input_series:
      - {series: 'streamcpd_last_series_fault_timestamp_seconds{job="streamcpd", instance="a", reason="set_aside"}', values: 0x9 595x10}
      - {series: 'streamcpd_spread_over_partitions{job="streamcpd", instance="a"}', values: 0x9 1x10}
    alert_rule_test:
      - {alertname: StreamcpdSeriesFault, eval_time: 9m}
      - alertname: StreamcpdSeriesFault
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamcpd, reason: set_aside, severity: warning}
            exp_annotations:
              summary: "A series of streamcpd had a fault: set_aside"
              description: It was restarted, cut short or set aside. The log names it.
      - {alertname: StreamcpdSeriesFault, eval_time: 15m}
      - {alertname: StreamcpdSeriesSpread, eval_time: 9m}
      - alertname: StreamcpdSeriesSpread
        eval_time: 18m
        exp_alerts:
          - exp_labels: {job: streamcpd, severity: warning}
            exp_annotations:
              summary: A series or a group of streamcpd is on several partitions
              description: Each partition sees only a part of it. Add --repartition.
