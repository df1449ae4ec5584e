global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: spillwatch
    # With http.token set:
    # authorization: {credentials_file: /run/secrets/spillwatch_token}
    static_configs:
      - targets: ["spillwatch:9787"]
