groups:
  - name: streamdmo
    rules:
      - alert: StreamdmoDown
        expr: up{job="streamdmo"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"

      - alert: StreamdmoDisconnected
        expr: streamdmo_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.problem }} is cut off from its broker"

      - alert: StreamdmoPublicationsRefused
        expr: streamdmo_topics_refused > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The broker refuses what {{ $labels.problem }} publishes"

      # In a dry run no device is sent its fallback.
      - alert: StreamdmoDeviceOnFallback
        expr: streamdmo_device_fallback == 1 unless ignoring (topic) streamdmo_dry_run == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.problem }} has no plan for {{ $labels.topic }}, which is on its fallback"

      - alert: StreamdmoDeviceNotFollowing
        expr: streamdmo_device_unavailable{reason="not following"} == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.device }} of {{ $labels.problem }} does not follow its setpoint"

      # A device may go from one reason to another without coming back.
      - alert: StreamdmoDeviceOut
        expr: sum without (reason) (streamdmo_device_unavailable{reason!="not following"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} plans without {{ $labels.device }}"

      # A forecast that has ended has its own alert.
      - alert: StreamdmoInputStale
        expr: streamdmo_input_stale == 1 unless streamdmo_forecast_reach_seconds == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} has no fresh value of {{ $labels.parameter }}"

      - alert: StreamdmoWaiting
        expr: streamdmo_state{state="waiting"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} still lacks a first value of an input"

      - alert: StreamdmoInfeasible
        expr: streamdmo_state{state="infeasible"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} has no feasible solution"

      - alert: StreamdmoRelaxed
        expr: streamdmo_relaxed_amount > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} cannot meet {{ $labels.constraint }}"

      - alert: StreamdmoForecastEnded
        expr: streamdmo_forecast_reach_seconds == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} has no forecast of {{ $labels.parameter }} left"

      - alert: StreamdmoNoDecision
        expr: streamdmo_decided == 0 and streamdmo_front_size > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "No solution of {{ $labels.problem }} meets the decision's limits"

      - alert: StreamdmoFailing
        expr: streamdmo_state{state="failing"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The model of {{ $labels.problem }} raises or hangs"

      - alert: StreamdmoMispredicted
        expr: streamdmo_mispredicted != 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The model of {{ $labels.name }} in {{ $labels.problem }} keeps missing to one side"

      - alert: StreamdmoEstimationDiverging
        expr: avg_over_time(streamdmo_estimation_diverged[15m]) > 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A filter or a fit of {{ $labels.problem }} keeps diverging"

      # Each change clears the fault until the solver has been tried again, so it need not show in every scrape.
      - alert: StreamdmoSolverFailing
        expr: avg_over_time(streamdmo_solver_failed[5m]) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The solver of {{ $labels.problem }} keeps failing, so its plans may be poor"

      # The expression looks back ten minutes, so a `for` would add to them. The count shows a rest between scrapes.
      - alert: StreamdmoNotConverging
        expr: >-
          min_over_time(streamdmo_state{state="tracking"}[10m]) == 1
          and streamdmo_state offset 10m == 1
          and ignoring (state) streamdmo_convergence_seconds_count == streamdmo_convergence_seconds_count offset 10m
          unless ignoring (state) process_start_time_seconds != process_start_time_seconds offset 10m
          unless ignoring (state) max_over_time(streamdmo_front_postponed[10m]) == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} keeps searching without coming to rest"

      - alert: StreamdmoStateNotSaved
        expr: streamdmo_state_saved == 0 and streamdmo_state_write_failures_total > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} cannot write its state"

      - alert: StreamdmoNotRecording
        expr: streamdmo_recording == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} cannot write its record"

      - alert: StreamdmoReloadFailed
        expr: streamdmo_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.problem }} refused its edited file, and runs on the old one"
