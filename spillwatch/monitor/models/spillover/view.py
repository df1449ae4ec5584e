"""The spillover model on the page: the usual section, with a network of who sends to whom."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.monitor.models.periodic.view import PeriodicView

FROM = "from:"  # begins the measure of one sender's share in the subject's variance
_NODES, _LARGEST, _RADIUS, _LABEL = 20, 6, 135, 11


def shown(net: NDArray[Any]) -> NDArray[Any]:
    """The largest net senders, and then the largest net receivers."""
    order = np.argsort(-net, kind="stable")
    return order if len(order) <= _NODES else np.r_[order[: _NODES // 2], order[-_NODES // 2 :]]


class SpilloverView(PeriodicView):
    """Its chart is of the total."""

    charted = "total"

    def section(self, is_latest: bool) -> dict[str, Any] | None:
        """See `View`."""
        if not (self.period and (own := super().section(is_latest))):
            return None
        rows = self.period.measures
        panel = rows[rows["subject"] == ""].set_index("measure")["value"].to_dict()
        found = {"template": "models/spillover/section.html", "panel": panel}
        return own | found | _network(rows)


VIEW = SpilloverView


def _network(rows: pd.DataFrame) -> dict[str, Any]:
    """Markets on a circle, clockwise by what they send net, and each one's largest net inflow."""
    net = rows[rows["measure"] == "net"].set_index("subject")["value"]
    net = net.iloc[shown(net.to_numpy())]
    nodes = []
    for place, (name, value) in enumerate(net.items()):
        angle = 2 * math.pi * (place + 0.5) / len(net) - math.pi / 2
        at, size = complex(math.cos(angle), math.sin(angle)), abs(value) / (net.abs().max() or 1)
        label = str(name) if len(str(name)) <= _LABEL else f"{str(name)[: _LABEL - 1]}…"
        node = {"name": name, "label": label, "net": value, "size": 4 + 7 * size**0.5}
        nodes.append(node | {"at": _RADIUS * at, "text": (_RADIUS + 19) * at})
    pairs = rows[rows["measure"].str.startswith(FROM)]
    shares = pairs.pivot(index="measure", columns="subject", values="value")
    sent = shares.reindex(index=FROM + net.index, columns=net.index).to_numpy()
    flows = np.nan_to_num(sent - sent.T)
    if flows.size < 2:
        return {"nodes": nodes, "arrows": []}
    inflows = flows.argmax(axis=0) * len(net) + np.arange(len(net))
    cells, arrows = {*inflows.tolist(), *np.argsort(-flows, None)[:_LARGEST].tolist()}, []
    for cell in sorted(cells, key=lambda one: (flows.flat[one], one)):
        source, target = (nodes[one] for one in divmod(cell, len(net)))
        if (flow := flows.flat[cell]) > 0:
            bend = 0.2 * (source["at"] + target["at"]) + 1e-9
            end = target["at"] + (bend - target["at"]) / abs(bend - target["at"]) * (
                target["size"] + 9
            )
            arrow = {"source": source, "target": target, "flow": flow, "bend": bend, "end": end}
            arrows.append(arrow | {"weight": flow / flows.max()})
    return {"nodes": nodes, "arrows": arrows}
