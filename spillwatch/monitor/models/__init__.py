"""The weekly and monthly models.

Each is a folder here with ``settings.py``, its table of the config, and ``estimate.py``, which
turns a `Job` into rows. A field of its name in `Config` registers it.
"""
