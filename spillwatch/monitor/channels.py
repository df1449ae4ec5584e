"""The config's channels, ready to send. A library is loaded only if a channel needs it."""

from spillwatch.alerts.channels.base import Channel
from spillwatch.alerts.routing import Route
from spillwatch.monitor.workspace import Workspace


def connect(workspace: Workspace) -> dict[str, Channel]:
    """Every channel and stream by name. A bad setting or a missing secret is refused here."""
    config = workspace.config
    found = {name: _channel(workspace, name, route) for name, route in config.channels.items()}
    for name, topic in config.kafka.streams.items():
        found[name] = _topic(workspace, topic, config.kafka.timeout)
    return found


def _channel(workspace: Workspace, name: str, route: Route) -> Channel:
    key, fill = f"channels.{name}", workspace.secrets.fill
    if route.type == "kafka":
        return _topic(workspace, route.topic, route.timeout)
    url = fill(route.url, f"{key}.url")
    if route.type == "apprise":
        from spillwatch.alerts.channels.people import People

        return People(key, url, route.timeout, workspace.name, workspace.secrets)

    from spillwatch.alerts.channels import alertmanager, post, webhook

    headers = {name: fill(value, f"{key}.headers") for name, value in route.headers.items()}
    endpoint = post.Endpoint(key, url, headers, route.timeout)
    if route.type == "alertmanager":
        return alertmanager.Alertmanager(endpoint, workspace.name, workspace.clock)
    secret = fill(route.secret, f"{key}.secret")
    return webhook.Webhook(key, endpoint, secret, workspace.name, workspace.clock)


def _topic(workspace: Workspace, topic: str, timeout: float) -> Channel:
    from spillwatch.alerts.channels.kafka import Topic
    from spillwatch.monitor.brokers import Brokers

    brokers = Brokers(workspace.config.kafka, workspace.secrets)
    return Topic(brokers.producer, topic, timeout, workspace.name)
