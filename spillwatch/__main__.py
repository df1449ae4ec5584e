"""``python -m spillwatch`` is the ``spillwatch`` command."""

from spillwatch.monitor.cli import run_and_leave

run_and_leave()
