# The rules of ../../../prometheus/rules.yml, where they are explained. A test keeps them equal.
apiVersion: 1

groups:
  - orgId: 1
    name: streamcpd
    folder: streamcpd
    interval: 10s
    rules:
      - uid: streamcpd-incident
        title: StreamcpdIncident
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                topk by (job, incident, stage, severity) (1, max without (instance)
                (max_over_time(streamcpd_incident_alert_timestamp_seconds[30m]) unless on (job,
                incident) max_over_time(streamcpd_incident_closed[30m])))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 13
        labels:
          summary: ""
          link: ""
        annotations:
          summary: "{{ $labels.summary }}"
          description: "{{ $labels.summary }}.{{ with $labels.link }} See {{ . }}{{ end }}"
          link: "{{ $labels.link }}"

      - uid: streamcpd-incidents-dropped
        title: StreamcpdIncidentsDropped
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: "max by (job, severity) (max_over_time(streamcpd_unnamed_incidents[5m]))"
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 13
        labels: {}
        annotations:
          summary: "More incidents are open than {{ $labels.job }} can alert on"
          description: "Its page has them all. Choose larger groups, or raise --metrics-max-series."

      - uid: streamcpd-change-detected
        title: StreamcpdChangeDetected
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                time() - topk by (job, watch, key, kind, feature, direction) (1, max without
                (instance) (max_over_time(streamcpd_series_alert_timestamp_seconds[5m]) or
                (max_over_time(streamcpd_series_last_change_timestamp_seconds[5m]) unless on (job,
                instance) last_over_time(streamcpd_dropped_changes_total[5m]))))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [300]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 5
        labels:
          severity: '{{ or .Labels.severity "warning" }}'
          summary: ''
        annotations:
          summary: >-
            {{ with $labels.summary }}{{ . }}{{ else -}} {{ $labels.kind }} change in {{ or
            $labels.key $labels.job }}{{ end }}
          description: >-
            {{ if $labels.summary -}} {{ $labels.summary }}. Series: {{ or $labels.key $labels.job
            }} {{- with $labels.watch }}, in the watch {{ . }}{{ end }}. {{- else -}} Leading
            feature: {{ or $labels.feature "none" }}. The event has the details. {{- end }}

      - uid: streamcpd-changes-dropped
        title: StreamcpdChangesDropped
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                time() - max by (job)
                (max_over_time(streamcpd_last_dropped_change_timestamp_seconds[5m]))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [300]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 6
        labels:
          severity: warning
        annotations:
          summary: 'More series changed at once than {{ $labels.job }} can alert on'
          description: 'The events topic or the output has them all. Raise --metrics-max-series.'

      - uid: streamcpd-watch-failing
        title: StreamcpdWatchFailing
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                max by (job, watch) (streamcpd_watch_failing)
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 2m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 7
        labels:
          severity: warning
        annotations:
          summary: 'The query of {{ or $labels.watch $labels.job }} is failing'
          description: 'Its changes raise no alerts until it works again. The log has the reason.'

      - uid: streamcpd-watch-empty
        title: StreamcpdWatchEmpty
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                max by (job, watch) (streamcpd_watch_series and
                max_over_time(streamcpd_watch_series[1d]) > 0)
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [1]}
        for: 10m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 2
        labels:
          severity: warning
        annotations:
          summary: >-
            The query of {{ or $labels.watch $labels.job }} no longer returns any series
          description: 'Its targets may be down, or a metric or label may have been renamed.'

      - uid: streamcpd-down
        title: StreamcpdDown
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                (up{job=~".*streamcpd.*"} or (up and on (job, instance)
                last_over_time(streamcpd_series[1h])) or on () vector(0))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [1]}
        for: 1m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 1
        labels:
          severity: critical
        annotations:
          summary: 'streamcpd is down: {{ or $labels.instance "no target" }}'
          description: 'Prometheus cannot scrape it, so its changes raise no alerts.'

      - uid: streamcpd-lag-growing
        title: StreamcpdLagGrowing
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                (300 * deriv(streamcpd_consumer_lag_records[5m]) - 2 *
                stddev_over_time(streamcpd_consumer_lag_records[5m]))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [1]}
        for: 10m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 8
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} is falling behind its input'
          description: 'Changes are reported late. Read the worker''s log, or add workers.'

      - uid: streamcpd-records-rejected
        title: StreamcpdRecordsRejected
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                time() - max by (job, reason)
                (max_over_time(streamcpd_last_rejection_timestamp_seconds[5m]))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [300]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 9
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.job }} is rejecting records: {{ $labels.reason }}'
          description: >-
            They are not being watched. Those from Kafka are in the dead-letter topic.

      - uid: streamcpd-input-stopped
        title: StreamcpdInputStopped
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                (sum by (job) (increase(streamcpd_observations_total[5m])) unless on (job)
                (streamcpd_watch_series > 0 and on (job, instance, watch) streamcpd_watch_failing ==
                0))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [1]}
        for: 5m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 7
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.job }} has had no input for ten minutes'
          description: 'Check the producers or the query, and the workers'' /readyz.'

      - uid: streamcpd-stalled
        title: StreamcpdStalled
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                max by (job, instance) (streamcpd_stalled_seconds)
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 1m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 8
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} is committing nothing'
          description: >-
            Its input is waiting, or it is cut off from the brokers. /readyz says why.

      - uid: streamcpd-all-records-rejected
        title: StreamcpdAllRecordsRejected
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                max by (job) (streamcpd_all_records_rejected)
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 9
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.job }} is rejecting every record of a topic'
          description: 'Nothing on that topic is being watched. /readyz says why.'

      - uid: streamcpd-topic-missing
        title: StreamcpdTopicMissing
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                max by (job) (streamcpd_missing_topics)
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 1m
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 8
        labels:
          severity: critical
        annotations:
          summary: 'An input topic of {{ $labels.job }} does not exist'
          description: '/readyz names it. It is read from its start once it has been made again.'

      - uid: streamcpd-records-skipped
        title: StreamcpdRecordsSkipped
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                time() - max by (job) (max_over_time(streamcpd_last_skip_timestamp_seconds[5m]))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [300]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 8
        labels:
          severity: warning
        annotations:
          summary: 'Records were deleted before {{ $labels.job }} read them'
          description: 'Changes in them were missed. The log has the count. Raise the retention.'

      - uid: streamcpd-replay-refused
        title: StreamcpdReplayRefused
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                time() - max by (job)
                (max_over_time(streamcpd_last_replay_refusal_timestamp_seconds[5m]))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [300]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 9
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.job }} refused saved points while restoring its series'
          description: 'Those series go on without them. The log has the count and the reason.'

      - uid: streamcpd-series-fault
        title: StreamcpdSeriesFault
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: >-
                time() - max by (job, reason)
                (max_over_time(streamcpd_last_series_fault_timestamp_seconds[5m]))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: lt, params: [300]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 9
        labels:
          severity: "warning"
        annotations:
          summary: "A series of {{ $labels.job }} had a fault: {{ $labels.reason }}"
          description: "It was restarted, cut short or set aside. The log names it."

      - uid: streamcpd-series-spread
        title: StreamcpdSeriesSpread
        condition: B
        data:
          - refId: A
            datasourceUid: streamcpd-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: "max by (job) (streamcpd_spread_over_partitions)"
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        for: 0s
        noDataState: OK
        execErrState: Error
        dashboardUid: streamcpd
        panelId: 9
        labels:
          severity: "warning"
        annotations:
          summary: "A series or a group of {{ $labels.job }} is on several partitions"
          description: "Each partition sees only a part of it. Add --repartition."
