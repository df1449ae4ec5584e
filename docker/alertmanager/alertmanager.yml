route:
  receiver: desk
  # An evening's alerts go out as one message, and a standing one is repeated daily.
  group_by: [alertname, instance, panel]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h

inhibit_rules:
  - source_matchers: [alertname="SpillwatchDown"]
    target_matchers: [alertname="SpillwatchAbsent"]

receivers:
  - name: desk
    webhook_configs:
      # Put your own receiver here.
      - url: http://host.docker.internal:8080/alerts
