# Alerts on Onset itself, for any job name. "critical" means that data or alerts are being lost, or
# are about to be. A server cannot report all of its own faults: see docs/install.md.
groups:
  - name: onset-server
    rules:
      - alert: OnsetDown
        expr: up == 0 and on (job, instance) present_over_time(onset_build_info[1w])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} cannot be scraped."
          description: >-
            The Sources page of the server that sent this alert has the error. If the process has ended,
            the last lines of its log say why.

      - alert: OnsetBlind
        expr: absent(onset_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The server that sent this alert has no recent metrics of any Onset."
          description: >-
            If it scrapes itself, it can probably store nothing, and its other alerts see no data. Check
            the free space of its data folder, its log, and its own target on the Sources page.

      - alert: OnsetNotReady
        expr: onset_ready == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} is stuck starting or stopping."
          description: >-
            It scrapes and answers nothing meanwhile. Its log shows the progress of a replay, which a
            restart would begin again.

      - alert: OnsetRestarting
        expr: changes(process_start_time_seconds[30m]) > 2 and on (job, instance) present_over_time(onset_build_info[30m])
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} restarted {{ $value }} times in 30 minutes."
          description: >-
            If its log gives no cause, the kernel may have ended it for lack of memory. Lower
            --query.max-samples, or set GOMEMLIMIT if other programs share the machine.

      - alert: OnsetReloadFailed
        expr: onset_config_last_reload_successful == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} refused its new configuration."
          description: >-
            The old one is still in force, but the server would not start again, so do not restart it.
            "onset check config FILE" lists the errors. Mend them and reload.

  - name: onset-storage
    rules:
      - alert: OnsetCannotWrite
        expr: max_over_time(onset_store_log_failing[2m]) == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} cannot write to its disk."
          description: >-
            Scrapes are lost and pushes are told to retry. Free space on the volume, beginning with old
            snapshots/, but remove nothing from log/ or blocks/. Writing resumes with no restart.
            See docs/runbook.md.

      - alert: OnsetFlushFailing
        expr: increase(onset_store_flush_failures_total[5m]) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} cannot write new blocks."
          description: >-
            Samples are safe in the log, but it and memory grow until this is mended. The server's log has
            the error. Check the free space and permissions of the data folder.

      - alert: OnsetMergeFailing
        expr: increase(onset_store_merge_failures_total[15m]) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} cannot merge its blocks."
          description: >-
            Nothing is lost, but data takes more disk and queries slow down. A merge needs free space for
            its result. The server's log has the error.

      - alert: OnsetBlockDamaged
        expr: onset_store_blocks_damaged > 0
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} has {{ $value }} blocks that are damaged, missing or not in its manifest."
          description: >-
            Queries may lack some of their samples, and "onset verify DIR" says how many. Check the disk,
            and then put the blocks back from a backup or run "onset repair DIR". See docs/runbook.md.

      - alert: OnsetLogDamaged
        expr: increase(onset_store_log_damage_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} found damage in its log, or in a file of its destinations, views or metadata."
          description: >-
            A crash does not cause this, so check the disk. The server's log names the file and what
            is lost. See docs/runbook.md.

  - name: onset-ingestion
    rules:
      # This goes by gauges, because a full server would refuse the series that counts its own refusals.
      - alert: OnsetAtSeriesLimit
        expr: max_over_time(onset_store_head_series[5m]) >= (onset_store_head_series_limit > 0)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} refuses new series, at {{ $value | humanize }}."
          description: >-
            Known series go on. Find the metric that grew on the Status page and drop it, or raise
            onset.max_series if memory allows, and reload.

      - alert: OnsetNearSeriesLimit
        expr: onset_store_head_series / (onset_store_head_series_limit > 0) > 0.9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} is at {{ $value | humanizePercentage }} of onset.max_series."
          description: The Status page lists the metrics and labels with the most series.

      - alert: OnsetAtSelectorLimit
        expr: max_over_time(onset_store_selector_series[5m]) >= onset_store_selector_series_limit
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} refuses new series of {{ $labels.match }}, at {{ $value | humanize }}."
          description: >-
            Known series go on. The Sources page names a series that was refused. Drop the label that grew,
            or raise that entry of onset.series_limits, and reload.

      - alert: OnsetAtMemoryLimit
        expr: increase(onset_store_samples_refused_total{reason="memory_limit"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} refuses new series of {{ $labels.source }} for lack of memory."
          description: >-
            Known series go on. The Sources page names the source that grew. Drop a label there, or give the
            server more memory. See docs/runbook.md.

      # The server flushes early from half of its limit on, and begins to refuse series at 62%.
      - alert: OnsetNearMemoryLimit
        expr: min_over_time(onset_memory_used_bytes[30m]) / onset_memory_limit_bytes > 0.55
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} uses {{ $value | humanizePercentage }} of its memory, and will soon refuse new series."
          description: The Status page lists the metrics and labels with the most series.

      - alert: OnsetRefusingSamples
        expr: increase(onset_store_samples_refused_total{source!~"otlp|remote_write|statsd", reason!~"series_limit|memory_limit"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} refuses samples of {{ $labels.source }} as {{ $labels.reason }}."
          description: >-
            "conflict" means that two targets or rules write one series; "too_old" and "too_new", that a
            page has wrong timestamps. The Sources and Rules pages name them.

      - alert: OnsetRefusingPushedPoints
        expr: increase(onset_push_refused_points_total{reason!~"series_limit|memory_limit|overlap_dropped"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} refuses {{ $labels.protocol }} points as {{ $labels.reason }}."
          description: Senders do not retry them. The server's log gives an example each minute.

      - alert: OnsetRefusingStatsDLines
        expr: increase(onset_statsd_refused_lines_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} refuses StatsD lines as {{ $labels.reason }}."
          description: Senders are not told. The server's log gives an example each minute.

      - alert: OnsetPushOverload
        expr: increase(onset_push_overloaded_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} tells senders to retry, for lack of memory for requests."
          description: >-
            Data is lost once their queues fill. Check the server's CPU and disk, or have them send smaller
            requests.

      - alert: OnsetOverlap
        expr: |
          sum without (reason) (
              increase(onset_store_samples_noted_total{reason=~"overlap|overlap_cut"}[5m])
            or
              increase(onset_store_samples_refused_total{reason="overlap_dropped"}[5m])
          ) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Two writers share a series that Onset {{ $labels.instance }} gets by {{ $labels.source }}."
          description: >-
            Its counts may be wrong. The Sources page and the server's log name it. Give each writer a
            label of its own, such as service.instance.id.

      - alert: OnsetScrapesOverLimit
        expr: increase(onset_scrape_failures_total{reason=~".+_limit"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} discards scrapes that pass their {{ $labels.reason }}."
          description: Nothing of those targets is stored. The Sources page lists them first.

      - alert: OnsetDiscoveryFailing
        expr: increase(onset_prometheus_sd_refresh_failures_total[10m]) > 0 or increase(onset_prometheus_sd_file_read_errors_total[10m]) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} cannot refresh its targets."
          description: It scrapes the ones that it knew, and misses new ones. The server's log has the error.

  - name: onset-exports
    rules:
      - alert: OnsetExportFailing
        expr: max_over_time(onset_export_failing[2m]) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Onset {{ $labels.instance }} cannot send to {{ $labels.destination }}."
          description: >-
            The backlog waits on disk, up to onset.max_log_size, and is sent when the destination is back.
            The Exports page has the error.

      - alert: OnsetExportLagging
        expr: onset_export_lag_seconds > 600
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.destination }} is {{ $value | humanizeDuration }} behind Onset {{ $labels.instance }}."
          description: >-
            Queries and alerts there see old data. If the Exports page shows no error, the destination is
            too slow: raise max_shards or max_samples_per_send.

      # Half of the default onset.max_log_size. Change it along with that.
      - alert: OnsetExportBacklogLarge
        expr: onset_export_lag_bytes > 5 * 2^30
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} holds {{ $value | humanize1024 }}B for {{ $labels.destination }}."
          description: >-
            At onset.max_log_size the oldest of it is lost. To gain time, raise that if the disk has room,
            and reload.

      # A few refusals are normal after a crash, when a destination is sent what it already has.
      - alert: OnsetExportLosingData
        expr: |
          increase(onset_export_dropped_points_total[5m])
          > ignoring (reason) group_left
          0.01 * increase(onset_export_sent_points_total[5m])
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Over 1% of what Onset {{ $labels.instance }} has for {{ $labels.destination }} is dropped as {{ $labels.reason }}."
          description: >-
            These points are never sent again. For "refused", the Exports page has the destination's reply;
            a wrong password or URL drops everything. "too_old" is from sample_age_limit, and "log_limit"
            from onset.max_log_size.

      - alert: OnsetBacklogDropped
        expr: increase(onset_store_log_dropped_samples_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} dropped {{ $value | humanize }} samples that {{ $labels.follower }} had yet to read."
          description: >-
            The log reached onset.max_log_size, or the disk is nearly full. The samples are still stored here,
            unless this is an agent, but that destination or the views will never get them.

      - alert: OnsetViewLagging
        expr: onset_view_lag_seconds > 300
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "View {{ $labels.view }} of Onset {{ $labels.instance }} is {{ $value | humanizeDuration }} overdue."
          description: The Exports page has the error, if there is one. Otherwise the server is short of CPU.

  - name: onset-alerting
    rules:
      - alert: OnsetRulesFailing
        expr: increase(onset_prometheus_rule_evaluation_failures_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Rules of {{ $labels.rule_group }} fail on Onset {{ $labels.instance }}."
          description: They record nothing and cannot fire. The Rules page has each rule's error.

      - alert: OnsetRulesTooSlow
        expr: increase(onset_prometheus_rule_group_iterations_missed_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rule_group }} takes longer than its interval on Onset {{ $labels.instance }}."
          description: Evaluations are skipped. Split the group, or lengthen its interval.

      - alert: OnsetNotificationsLost
        expr: increase(onset_prometheus_notifications_dropped_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Alerts of Onset {{ $labels.instance }} do not reach {{ $labels.alertmanager }}."
          description: >-
            Requests to it fail, or its queue is full; the server's log says which. Unless another
            Alertmanager gets them, nobody is told of these alerts.

      - alert: OnsetAlertmanagersGone
        expr: onset_prometheus_notifications_alertmanagers_discovered == 0 and max_over_time(onset_prometheus_notifications_alertmanagers_discovered[1d]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Onset {{ $labels.instance }} no longer knows any Alertmanager."
          description: Its alerts go nowhere. Check the alerting section of its configuration, and the discovery in it.
