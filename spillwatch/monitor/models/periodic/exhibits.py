"""A model need have no tables and figures of a paper."""

from spillwatch.monitor.models.exhibits import Exhibit

EXHIBITS: dict[str, Exhibit] = {}
