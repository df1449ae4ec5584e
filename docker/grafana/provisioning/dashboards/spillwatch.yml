apiVersion: 1
providers:
  - name: Spillwatch
    type: file
    options:
      path: /etc/grafana/dashboards
