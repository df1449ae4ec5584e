"""A workspace's channels and streams, made from its config."""

from spillwatch.alerts.channels.base import Channel
from spillwatch.alerts.routing import Route
from spillwatch.monitor.workspace import Workspace


def names(workspace: Workspace) -> list[str]:
    """As the outbox has them."""
    return [*workspace.config.channels, *workspace.config.kafka.streams]


def make(workspace: Workspace, name: str) -> Channel:
    """A bad setting or a missing secret is refused here. A library is loaded only if needed."""
    config = workspace.config
    if route := config.channels.get(name):
        return _channel(workspace, name, route)
    return _topic(workspace, config.kafka.streams[name], config.kafka.timeout)


def _channel(workspace: Workspace, name: str, route: Route) -> Channel:
    key, fill = f"channels.{name}", workspace.secrets.fill
    if route.type == "kafka":
        return _topic(workspace, route.topic, route.timeout)
    url, network = fill(route.url, f"{key}.url"), workspace.network
    network.check()
    if route.type == "apprise":
        from spillwatch.alerts.channels.notifier import Notifier

        return Notifier(key, url, route.timeout, workspace.name, workspace.secrets, network)

    from spillwatch.alerts.channels import alertmanager, post, webhook

    headers = {name: fill(value, f"{key}.headers") for name, value in route.headers.items()}
    endpoint = post.Endpoint(key, url, headers, route.timeout, network)
    if route.type == "alertmanager":
        return alertmanager.Alertmanager(endpoint, workspace.name, workspace.clock)
    secret = fill(route.secret, f"{key}.secret")
    return webhook.Webhook(key, endpoint, secret, workspace.name, workspace.clock)


def _topic(workspace: Workspace, topic: str, timeout: float) -> Channel:
    from spillwatch.alerts.channels.kafka import Topic
    from spillwatch.monitor.workspace.brokers import Brokers

    return Topic(Brokers(workspace), topic, timeout, workspace.name)
