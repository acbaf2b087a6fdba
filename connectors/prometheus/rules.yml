# Each rule is QUERY < or > LIMIT, which is how ../grafana/provisioning/alerting repeats it.
groups:
  - name: streamcpd
    rules:
      # It ends when a worker says that the incident has closed. Mere silence may be a restart or a
      # partition that is moving, so through that it is held, for up to half an hour.
      # An incident that worsens gets a second alert, with another stage, beside its first.
      - alert: StreamcpdIncident
        expr: >-
          topk by (job, incident, stage, severity) (1, max without (instance)
          (max_over_time(streamcpd_incident_alert_timestamp_seconds[30m])
          unless on (job, incident) max_over_time(streamcpd_incident_closed[30m])))
          > 0
        labels:
          summary: ""  # These travel as labels, and leave as annotations.
          link: ""
        annotations:
          summary: "{{ $labels.summary }}"
          description: "{{ $labels.summary }}.{{ with $labels.link }} See {{ . }}{{ end }}"
          link: "{{ $labels.link }}"

      # It has the severity of those that are left out, so that it goes where they would have gone.
      - alert: StreamcpdIncidentsDropped
        expr: max by (job, severity) (max_over_time(streamcpd_unnamed_incidents[5m])) > 0
        annotations:
          summary: "More incidents are open than {{ $labels.job }} can alert on"
          description: >-
            Its page has them all. Choose larger groups, or raise --metrics-max-series.

      # A change's time, unlike a counter, catches a series' first change and cannot fire twice.
      # Looking back, and leaving out the instance, keep the alert steady through a restart.
      # topk keeps the latest of two changes that differ only in their text.
      # The part after "or" is for older workers, which lack the first metric and the last.
      - alert: StreamcpdChangeDetected
        expr: >-
          time() - topk by (job, watch, key, kind, feature, direction) (1, max without (instance)
          (max_over_time(streamcpd_series_alert_timestamp_seconds[5m])
          or (max_over_time(streamcpd_series_last_change_timestamp_seconds[5m])
          unless on (job, instance) last_over_time(streamcpd_dropped_changes_total[5m]))))
          < 300
        labels:
          severity: '{{ or .Labels.severity "warning" }}'
          summary: ""  # The text travels as a label, and leaves as an annotation.
        annotations:
          summary: >-
            {{ with $labels.summary }}{{ . }}{{ else -}}
            {{ $labels.kind }} change in {{ or $labels.key $labels.job }}{{ end }}
          description: >-
            {{ if $labels.summary -}}
            {{ $labels.summary }}. Series: {{ or $labels.key $labels.job }}
            {{- with $labels.watch }}, in the watch {{ . }}{{ end }}.
            {{- else -}}
            Leading feature: {{ or $labels.feature "none" }}. The event has the details.
            {{- end }}

      - alert: StreamcpdChangesDropped
        expr: >-
          time() - max by (job)
          (max_over_time(streamcpd_last_dropped_change_timestamp_seconds[5m]))
          < 300
        labels:
          severity: warning
        annotations:
          summary: "More series changed at once than {{ $labels.job }} can alert on"
          description: The events topic or the output has them all. Raise --metrics-max-series.

      - alert: StreamcpdWatchFailing
        expr: max by (job, watch) (streamcpd_watch_failing) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The query of {{ or $labels.watch $labels.job }} is failing"
          description: Its changes raise no alerts until it works again. The log has the reason.

      # A query that never had series, such as one for errors, is not empty but quiet.
      - alert: StreamcpdWatchEmpty
        expr: >-
          max by (job, watch)
          (streamcpd_watch_series and max_over_time(streamcpd_watch_series[1d]) > 0)
          < 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The query of {{ or $labels.watch $labels.job }} no longer returns any series"
          description: Its targets may be down, or a metric or label may have been renamed.

      # A worker is known by its job's name, or else by its metrics of the last hour.
      # vector(0) stands in when there is no worker at all.
      - alert: StreamcpdDown
        expr: >-
          (up{job=~".*streamcpd.*"}
          or (up and on (job, instance) last_over_time(streamcpd_series[1h]))
          or on () vector(0))
          < 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "streamcpd is down: {{ or $labels.instance \"no target\" }}"
          description: Prometheus cannot scrape it, so its changes raise no alerts.

      # Five minutes' growth, less twice the lag's own scatter: a jittery backlog is not growing.
      - alert: StreamcpdLagGrowing
        expr: >-
          (300 * deriv(streamcpd_consumer_lag_records[5m])
          - 2 * stddev_over_time(streamcpd_consumer_lag_records[5m]))
          > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is falling behind its input"
          description: Changes are reported late. Read the worker's log, or add workers.

      - alert: StreamcpdRecordsRejected
        expr: >-
          time() - max by (job, reason)
          (max_over_time(streamcpd_last_rejection_timestamp_seconds[5m]))
          < 300
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} is rejecting records: {{ $labels.reason }}"
          description: They are not being watched. Those from Kafka are in the dead-letter topic.

      # A query with a long step is quiet between steps, and has not stopped.
      - alert: StreamcpdInputStopped
        expr: >-
          (sum by (job) (increase(streamcpd_observations_total[5m]))
          unless on (job) (streamcpd_watch_series > 0 and on (job, instance, watch)
          streamcpd_watch_failing == 0))
          < 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} has had no input for ten minutes"
          description: Check the producers or the query, and the workers' /readyz.

      # The rest are for Kafka.
      - alert: StreamcpdStalled
        expr: max by (job, instance) (streamcpd_stalled_seconds) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is committing nothing"
          description: Its input is waiting, or it is cut off from the brokers. /readyz says why.

      - alert: StreamcpdAllRecordsRejected
        expr: max by (job) (streamcpd_all_records_rejected) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} is rejecting every record of a topic"
          description: Nothing on that topic is being watched. /readyz says why.

      - alert: StreamcpdTopicMissing
        expr: max by (job) (streamcpd_missing_topics) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "An input topic of {{ $labels.job }} does not exist"
          description: /readyz names it. It is read from its start once it has been made again.

      - alert: StreamcpdRecordsSkipped
        expr: time() - max by (job) (max_over_time(streamcpd_last_skip_timestamp_seconds[5m])) < 300
        labels:
          severity: warning
        annotations:
          summary: "Records were deleted before {{ $labels.job }} read them"
          description: Changes in them were missed. The log has the count. Raise the retention.

      - alert: StreamcpdReplayRefused
        expr: >-
          time() - max by (job)
          (max_over_time(streamcpd_last_replay_refusal_timestamp_seconds[5m]))
          < 300
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} refused saved points while restoring its series"
          description: Those series go on without them. The log has the count and the reason.

      - alert: StreamcpdSeriesFault
        expr: >-
          time() - max by (job, reason)
          (max_over_time(streamcpd_last_series_fault_timestamp_seconds[5m]))
          < 300
        labels:
          severity: warning
        annotations:
          summary: "A series of {{ $labels.job }} had a fault: {{ $labels.reason }}"
          description: It was restarted, cut short or set aside. The log names it.

      - alert: StreamcpdSeriesSpread
        expr: max by (job) (streamcpd_spread_over_partitions) > 0
        labels:
          severity: warning
        annotations:
          summary: "A series or a group of {{ $labels.job }} is on several partitions"
          description: Each partition sees only a part of it. Add --repartition.
