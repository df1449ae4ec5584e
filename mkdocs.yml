site_name: Spillwatch
theme: readthedocs
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
nav:
  - A first hour: index.md
  - Reading an alert and the page: page.md
  - Getting data in: data.md
  - How files are read: files.md
  - Bond yields: bonds.md
  - Workspaces and Python: usage.md
  - Books: books.md
  - Positions and currencies: positions.md
  - Limits: limits.md
  - Systemic risk: systemic.md
  - Correcting and tracing figures: corrections.md
  - Glossary: glossary.md
  - In production:
      - Going live: going-live.md
      - Running unattended: serve.md
      - Alerts: alerts.md
      - Runbook: runbook.md
      - Speed and scale: scale.md
  - The models:
      - Contagion: model.md
      - Does an alert mean contagion?: contagion-evidence.md
      - VaR and ES: risk.md
      - The other models: models/index.md
      - Integration: models/integration.md
      - Efficiency: models/efficiency.md
      - Synchronization: models/synchronization.md
      - Regional: models/regional.md
      - Spillover: models/spillover.md
      - The papers' tables and figures: papers.md
      - Validation: validation.md
  - Reference:
      - Commands: reference/commands.md
      - Config: reference/config.md
      - Tables: reference/tables.md
      - Metrics: reference/metrics.md
      - Python API: reference/api.md
  - How it is built: structure.md
  - Contributing: contributing.md
