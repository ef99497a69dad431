# promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: Down
    interval: 1m
    input_series:
      - { series: 'up{job="streamdmo",instance="plant"}', values: 1 1 0x5 }
      - { series: 'up{job="other",instance="other"}', values: 0x7 }
    alert_rule_test:
      - { alertname: StreamdmoDown, eval_time: 2m, exp_alerts: [] }
      - alertname: StreamdmoDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: streamdmo, instance: plant }
            exp_annotations: { summary: plant does not answer scrapes }

  - name: Disconnected
    interval: 1m
    input_series:
      - { series: 'streamdmo_connected{problem="dispatch"}', values: 1 0 1 0x5 }
    alert_rule_test:
      - { alertname: StreamdmoDisconnected, eval_time: 3m, exp_alerts: [] }
      - alertname: StreamdmoDisconnected
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, problem: dispatch }
            exp_annotations: { summary: dispatch is cut off from its broker }

  - name: PublicationsRefused
    interval: 1m
    input_series:
      - { series: 'streamdmo_topics_refused{problem="home"}', values: 0 1 0 2x5 }
    alert_rule_test:
      - { alertname: StreamdmoPublicationsRefused, eval_time: 3m, exp_alerts: [] }
      - alertname: StreamdmoPublicationsRefused
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, problem: home }
            exp_annotations: { summary: The broker refuses what home publishes }

  - name: DeviceOnFallback, but not in a dry run beside it
    interval: 1m
    input_series:
      - { series: 'streamdmo_device_fallback{problem="home",instance="live",topic="pump"}', values: 0 1x9 }
      - { series: 'streamdmo_device_fallback{problem="home",instance="live",topic="washer"}', values: 0x10 }
      - { series: 'streamdmo_dry_run{problem="home",instance="live"}', values: 0x10 }
      - { series: 'streamdmo_device_fallback{problem="home",instance="trial",topic="pump"}', values: 1x10 }
      - { series: 'streamdmo_dry_run{problem="home",instance="trial"}', values: 1x10 }
    alert_rule_test:
      - { alertname: StreamdmoDeviceOnFallback, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamdmoDeviceOnFallback
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, problem: home, instance: live, topic: pump }
            exp_annotations: { summary: "home has no plan for pump, which is on its fallback" }

  - name: DeviceNotFollowing, but not for a short while, nor when it is merely out
    interval: 1m
    input_series:
      - { series: 'streamdmo_device_unavailable{problem="home",device="battery",reason="not following"}', values: 0 1x9 }
      - { series: 'streamdmo_device_unavailable{problem="home",device="car",reason="not following"}', values: 1x3 0x6 }
      - { series: 'streamdmo_device_unavailable{problem="home",device="pump",reason="disabled"}', values: 1x10 }
    alert_rule_test:
      - { alertname: StreamdmoDeviceNotFollowing, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamdmoDeviceNotFollowing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, problem: home, device: battery, reason: not following }
            exp_annotations: { summary: battery of home does not follow its setpoint }

  - name: DeviceOut, also if the reason changes
    interval: 1m
    input_series:
      - { series: 'streamdmo_device_unavailable{problem="home",device="battery",reason="stale"}', values: 1x7 0x12 }
      - { series: 'streamdmo_device_unavailable{problem="home",device="battery",reason="disabled"}', values: 0x7 1x12 }
      - { series: 'streamdmo_device_unavailable{problem="home",device="car",reason="not following"}', values: 1x20 }
    alert_rule_test:
      - { alertname: StreamdmoDeviceOut, eval_time: 14m, exp_alerts: [] }
      - alertname: StreamdmoDeviceOut
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, problem: home, device: battery }
            exp_annotations: { summary: home plans without battery }

  - name: SolverFailing, though not in every scrape, and not for one fault
    interval: 1m
    input_series:
      - { series: 'streamdmo_solver_failed{problem="home"}', values: 1 1 1 0 1 1 1 0 1 1 }
      - { series: 'streamdmo_solver_failed{problem="once"}', values: 1 0x8 }
    alert_rule_test:
      - { alertname: StreamdmoSolverFailing, eval_time: 4m, exp_alerts: [] }
      - alertname: StreamdmoSolverFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, problem: home }
            exp_annotations: { summary: "The solver of home keeps failing, so its plans may be poor" }

  - name: InputStale
    interval: 1m
    input_series:
      - { series: 'streamdmo_input_stale{problem="dispatch",parameter="demand"}', values: 0x2 1x6 }
      - { series: 'streamdmo_input_stale{problem="dispatch",parameter="fresh"}', values: 0x9 }
      - { series: 'streamdmo_input_stale{problem="dispatch",parameter="ended"}', values: 1x9 }
      - { series: 'streamdmo_forecast_reach_seconds{problem="dispatch",parameter="ended"}', values: 0x9 }
    alert_rule_test:
      - { alertname: StreamdmoInputStale, eval_time: 3m, exp_alerts: [] }
      - alertname: StreamdmoInputStale
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, problem: dispatch, parameter: demand }
            exp_annotations: { summary: dispatch has no fresh value of demand }

  - name: Waiting
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="waiting"}', values: 1x12 }
    alert_rule_test:
      - { alertname: StreamdmoWaiting, eval_time: 9m, exp_alerts: [] }
      - alertname: StreamdmoWaiting
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, problem: dispatch, state: waiting }
            exp_annotations: { summary: dispatch still lacks a first value of an input }

  - name: Infeasible
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="infeasible"}', values: 0 1 0 1x5 }
    alert_rule_test:
      - { alertname: StreamdmoInfeasible, eval_time: 4m, exp_alerts: [] }
      - alertname: StreamdmoInfeasible
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, problem: dispatch, state: infeasible }
            exp_annotations: { summary: dispatch has no feasible solution }

  - name: Relaxed
    interval: 1m
    input_series:
      - { series: 'streamdmo_relaxed_amount{problem="home",constraint="ready"}', values: 0 2.5x20 }
      - { series: 'streamdmo_relaxed_amount{problem="home",constraint="comfort"}', values: 0x21 }
    alert_rule_test:
      - { alertname: StreamdmoRelaxed, eval_time: 15m, exp_alerts: [] }
      - alertname: StreamdmoRelaxed
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, problem: home, constraint: ready }
            exp_annotations: { summary: home cannot meet ready }

  - name: ForecastEnded
    interval: 1m
    input_series:
      - { series: 'streamdmo_forecast_reach_seconds{problem="home",parameter="buy"}', values: 120 60 0x5 }
    alert_rule_test:
      - { alertname: StreamdmoForecastEnded, eval_time: 2m, exp_alerts: [] }
      - alertname: StreamdmoForecastEnded
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, problem: home, parameter: buy }
            exp_annotations: { summary: home has no forecast of buy left }

  - name: Failing
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="failing"}', values: 0 0 1x5 }
      - { series: 'streamdmo_state{problem="dispatch",state="tracking"}', values: 1 1 0x5 }
    alert_rule_test:
      - { alertname: StreamdmoFailing, eval_time: 2m, exp_alerts: [] }
      - alertname: StreamdmoFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, problem: dispatch, state: failing }
            exp_annotations: { summary: The model of dispatch raises or hangs }

  - name: NotConverging
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="tracking"}', values: 1x20 }
      - { series: 'streamdmo_convergence_seconds_count{problem="dispatch"}', values: 3x20 }
      - { series: 'streamdmo_state{problem="busy",state="tracking"}', values: 1x20 }
      - { series: 'streamdmo_convergence_seconds_count{problem="busy"}', values: 0+5x20 }
      - { series: 'streamdmo_state{problem="resting",state="tracking"}', values: 0x20 }
      - { series: 'streamdmo_convergence_seconds_count{problem="resting"}', values: 1x20 }
    alert_rule_test:
      - { alertname: StreamdmoNotConverging, eval_time: 9m, exp_alerts: [] }
      - alertname: StreamdmoNotConverging
        eval_time: 10m
        exp_alerts: &not_converging
          - exp_labels: { severity: warning, problem: dispatch, state: tracking }
            exp_annotations: { summary: dispatch keeps searching without coming to rest }

  - name: NotConverging, after a rest at 15m that no scrape saw
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="tracking"}', values: 1x40 }
      - { series: 'streamdmo_convergence_seconds_count{problem="dispatch"}', values: 3x14 4x25 }
    alert_rule_test:
      - { alertname: StreamdmoNotConverging, eval_time: 15m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 24m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 25m, exp_alerts: *not_converging }

  - name: NotConverging, after a long rest until 15m
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="tracking"}', values: 0x14 1x25 }
      - { series: 'streamdmo_convergence_seconds_count{problem="dispatch"}', values: 3x40 }
    alert_rule_test:
      - { alertname: StreamdmoNotConverging, eval_time: 15m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 24m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 25m, exp_alerts: *not_converging }

  - name: NotConverging, after waiting for an input at 8m
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="tracking"}', values: 1x7 0 1x30 }
      - { series: 'streamdmo_convergence_seconds_count{problem="dispatch"}', values: 3x40 }
    alert_rule_test:
      - { alertname: StreamdmoNotConverging, eval_time: 10m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 18m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 19m, exp_alerts: *not_converging }

  - name: NotConverging, after a restart at 8m
    interval: 1m
    input_series:
      - { series: 'streamdmo_state{problem="dispatch",state="tracking"}', values: 1x4 stale _ _ 1x30 }
      - { series: 'streamdmo_convergence_seconds_count{problem="dispatch"}', values: 0x4 stale _ _ 0x30 }
      - { series: 'process_start_time_seconds{problem="dispatch"}', values: 0x4 stale _ _ 480x30 }
    alert_rule_test:
      - { alertname: StreamdmoNotConverging, eval_time: 10m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 17m, exp_alerts: [] }
      - { alertname: StreamdmoNotConverging, eval_time: 18m, exp_alerts: *not_converging }

  - name: StateNotSaved
    interval: 1m
    input_series:
      - { series: 'streamdmo_state_saved{problem="dispatch"}', values: 1 0x9 }
      - { series: 'streamdmo_state_write_failures_total{problem="dispatch"}', values: 0+60x10 }
      - { series: 'streamdmo_state_saved{problem="demo"}', values: 0x10 }
      - { series: 'streamdmo_state_write_failures_total{problem="demo"}', values: 0x10 }
    alert_rule_test:
      - { alertname: StreamdmoStateNotSaved, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamdmoStateNotSaved
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, problem: dispatch }
            exp_annotations: { summary: dispatch cannot write its state }

  - name: NoDecision
    interval: 1m
    input_series:
      - { series: 'streamdmo_decided{problem="dispatch"}', values: 1 0x5 }
      - { series: 'streamdmo_front_size{problem="dispatch"}', values: 100x6 }
      - { series: 'streamdmo_decided{problem="infeasible"}', values: 0x6 }
      - { series: 'streamdmo_front_size{problem="infeasible"}', values: 0x6 }
    alert_rule_test:
      - { alertname: StreamdmoNoDecision, eval_time: 2m, exp_alerts: [] }
      - alertname: StreamdmoNoDecision
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, problem: dispatch }
            exp_annotations: { summary: No solution of dispatch meets the decision's limits }

  - name: Mispredicted
    interval: 1m
    input_series:
      - { series: 'streamdmo_mispredicted{problem="kiln",name="air"}', values: 0 -0.5x20 }
      - { series: 'streamdmo_mispredicted{problem="kiln",name="wall"}', values: 0x21 }
    alert_rule_test:
      - { alertname: StreamdmoMispredicted, eval_time: 15m, exp_alerts: [] }
      - alertname: StreamdmoMispredicted
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, problem: kiln, name: air }
            exp_annotations: { summary: The model of air in kiln keeps missing to one side }

  - name: EstimationDiverging
    interval: 1m
    input_series:
      - { series: 'streamdmo_estimation_diverged{problem="kiln"}', values: 1x20 }
      - { series: 'streamdmo_estimation_diverged{problem="once"}', values: 1 0x19 }
    alert_rule_test:
      - { alertname: StreamdmoEstimationDiverging, eval_time: 14m, exp_alerts: [] }
      - alertname: StreamdmoEstimationDiverging
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, problem: kiln }
            exp_annotations: { summary: A filter or a fit of kiln keeps diverging }

  - name: NotRecording, ReloadFailed, and a front that waits
    interval: 1m
    input_series:
      - { series: 'streamdmo_recording{problem="home"}', values: 1 0x20 }
      - { series: 'streamdmo_reload_failed{problem="home"}', values: 0 1x20 }
      - { series: 'streamdmo_state{problem="home",state="tracking"}', values: 1x20 }
      - { series: 'streamdmo_convergence_seconds_count{problem="home"}', values: 3x20 }
      - { series: 'streamdmo_front_postponed{problem="home"}', values: 1x20 }
    alert_rule_test:
      - { alertname: StreamdmoNotConverging, eval_time: 15m, exp_alerts: [] }
      - { alertname: StreamdmoNotRecording, eval_time: 5m, exp_alerts: [] }
      - alertname: StreamdmoNotRecording
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, problem: home }
            exp_annotations: { summary: home cannot write its record }
      - alertname: StreamdmoReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, problem: home }
            exp_annotations: { summary: "home refused its edited file, and runs on the old one" }
