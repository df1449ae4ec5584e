groups:
  - name: spillwatch
    rules:
      # Spillwatch's own rules, with their labels rule, market and severity. Looking back keeps
      # an alert from resolving and paging again when the service restarts.
      - alert: SpillwatchAlert
        expr: |
          last_over_time(spillwatch_alert_firing[5m]) == 1
          unless ignoring (severity) last_over_time(spillwatch_alert_silenced[5m]) == 1
        annotations:
          summary: '{{ $labels.rule }} is firing for {{ or $labels.market "the panel" }}.'

      # The deadline knows weekends and holidays, and stays in a text file when cron has died.
      - alert: SpillwatchQuiet
        expr: time() > last_over_time(spillwatch_deadline_timestamp_seconds[5m]) + 1800
        labels: {severity: critical}
        annotations:
          summary: A trading day is unpublished half an hour after its cut-off.

      - alert: SpillwatchDown
        expr: up{job="spillwatch"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The monitor does not answer.

      - alert: SpillwatchAbsent
        expr: absent(spillwatch_waiting_dates)
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: No monitor has given metrics for 15 minutes.

      - alert: SpillwatchPartFailing
        expr: spillwatch_part_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.part }} fails; /healthz says why.'

      - alert: SpillwatchUndelivered
        expr: time() - spillwatch_outbox_oldest_timestamp_seconds > 900
        labels: {severity: critical}
        annotations:
          summary: 'A message for {{ $labels.channel }} has waited over 15 minutes.'

      - alert: SpillwatchDeadLetters
        expr: increase(spillwatch_kafka_dead_letters_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Closes from Kafka were refused; the dead-letter topic has the reasons.

      - alert: SpillwatchCalendarEnds
        expr: spillwatch_calendar_end_timestamp_seconds - time() < 31 * 86400
        labels: {severity: warning}
        annotations:
          summary: 'The holidays of {{ $labels.exchange }} are not known a month ahead.'
