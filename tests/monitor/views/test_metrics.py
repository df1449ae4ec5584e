from dataclasses import replace

from spillwatch.monitor.views import metrics
from spillwatch.storage.operations import Queue
from tests.servers import samples


def test_each_of_a_channels_figures_has_its_own_metric(desk):
    state = metrics.State.of(desk.open())
    queues = {"busy": Queue(7, 42, 3, 1e9), "idle": Queue()}
    state = replace(state, operations=replace(state.operations, queues=queues))
    found = samples(metrics.as_text(metrics.stored(state)).decode())
    names = "outbox_messages", "deliveries_total", "delivery_failures_total"
    assert [found[name, "busy"] for name in names] == [7, 42, 3]
    assert found["outbox_oldest_timestamp_seconds", "busy"] == 1e9
    assert ("outbox_oldest_timestamp_seconds", "idle") not in found
