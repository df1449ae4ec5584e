# promtool test rules rules_test.yml
rule_files: [rules.yml]

tests:
  - name: an alert outlasts a restart, ends with its gauge, and can be silenced
    interval: 1m
    input_series:
      - series: spillwatch_alert_firing{rule="high_exposure",market="HU",severity="critical"}
        values: 0 1 stale _ 1 0
      - series: spillwatch_alert_firing{rule="high_exposure",market="GR",severity="warning"}
        values: 1x5
      - series: spillwatch_alert_silenced{rule="high_exposure",market="GR"}
        values: 1x5
    alert_rule_test:
      - {alertname: SpillwatchAlert, eval_time: 0m}
      - alertname: SpillwatchAlert
        eval_time: 3m
        exp_alerts:
          - exp_labels: {rule: high_exposure, market: HU, severity: critical}
            exp_annotations: {summary: high_exposure is firing for HU.}
      - {alertname: SpillwatchAlert, eval_time: 5m}

  - name: a deadline passes, and then the day is published
    interval: 10m
    input_series:
      - series: spillwatch_deadline_timestamp_seconds
        values: 600x5 87000
    alert_rule_test:
      - {alertname: SpillwatchQuiet, eval_time: 40m}
      - alertname: SpillwatchQuiet
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A trading day is unpublished half an hour after its cut-off.
      - {alertname: SpillwatchQuiet, eval_time: 60m}

  - name: the monitor dies
    interval: 1m
    input_series:
      - series: up{job="spillwatch"}
        values: 1 0x20
      - series: spillwatch_waiting_dates
        values: 0 stale
    alert_rule_test:
      - {alertname: SpillwatchDown, eval_time: 4m}
      - alertname: SpillwatchDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: spillwatch, severity: critical}
            exp_annotations: {summary: The monitor does not answer.}
      - {alertname: SpillwatchAbsent, eval_time: 10m}
      - alertname: SpillwatchAbsent
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No monitor has given metrics for 15 minutes.}

  - name: outside parts fail
    interval: 1m
    input_series:
      - series: spillwatch_part_up{part="kafka"}
        values: 0x20
      - series: spillwatch_outbox_oldest_timestamp_seconds{channel="desk"}
        values: 0x20
      - series: spillwatch_kafka_dead_letters_total
        values: 7x10 8x10
    alert_rule_test:
      - {alertname: SpillwatchPartFailing, eval_time: 9m}
      - {alertname: SpillwatchUndelivered, eval_time: 9m}
      - {alertname: SpillwatchDeadLetters, eval_time: 9m}
      - alertname: SpillwatchPartFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {part: kafka, severity: warning}
            exp_annotations: {summary: kafka fails; /healthz says why.}
      - alertname: SpillwatchUndelivered
        eval_time: 16m
        exp_alerts:
          - exp_labels: {channel: desk, severity: critical}
            exp_annotations: {summary: A message for desk has waited over 15 minutes.}
      - alertname: SpillwatchDeadLetters
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Closes from Kafka were refused; the dead-letter topic has the reasons.
