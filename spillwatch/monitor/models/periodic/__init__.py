"""What the weekly and monthly models share, so that each needs only three files.

``settings.py`` has its table of the config, ``estimate.py`` turns a `Job` into rows, and
``rules.py`` has its alert.
"""
