"""``python -m spillwatch`` is the ``spillwatch`` command."""

from spillwatch.monitor.cli import main

main()
