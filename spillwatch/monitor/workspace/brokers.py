"""Kafka clients from the config, each with a deadline for connecting and a cause for failing."""

from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.net import KafkaConnectionManager, KafkaNetClient, NetworkSelector

from spillwatch import network
from spillwatch.errors import SpillwatchError
from spillwatch.monitor.workspace import Workspace, broker_settings

_LOGIN = (
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)
_OF_THE_LINE = (errors.KafkaConnectionError, errors.KafkaTimeoutError, errors.RequestTimedOutError)
_LONGEST_FETCH_MS = 1000  # for which a broker may hold back an empty answer, with room to spare


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """The library waits for ever for a TLS handshake, and only logs why a connection failed."""

    def __init__(self, net: Any, failures: dict[str, Exception], **settings: Any) -> None:
        super().__init__(net, **settings)
        self._loop, self._failures, self._silent = net, failures, set[str]()
        self._first = {broker.node_id for broker in self.cluster.bootstrap_brokers()}
        self._seconds = settings["bootstrap_timeout_ms"] / 1000
        self._latest: dict[object, Any] = {}

    def get_connection(self, node_id: Any, *arguments: Any, **options: Any) -> Any:
        """One of the first brokers that is silent must leave time for the others."""
        if node_id in self._silent and self._first - self._silent:
            raise errors.NodeNotReadyError(node_id)
        connection = super().get_connection(node_id, *arguments, **options)
        if self._latest.get(node_id) is connection:
            return connection
        self._latest[node_id], node = connection, self.cluster.broker_metadata(node_id)
        address = f"{node.host}:{node.port}"

        def give_up() -> None:
            if not connection.init_future.is_done:
                self._silent |= {node_id} & self._first
                connection.close(errors.KafkaTimeoutError())

        def note(error: Exception) -> None:
            """The last try before the deadline has no time to meet the real cause."""
            is_short = options.get("timeout_ms", 1000 * self._seconds) < 900 * self._seconds
            if not (is_short and isinstance(error, _OF_THE_LINE[1:]) and address in self._failures):
                self._failures[address] = error

        share = min(len(self._first), 3) if node_id in self._first else 1
        seconds = options.get("timeout_ms", 1000 * self._seconds) / 1000
        self._loop.call_later(min(self._seconds / share, seconds), give_up)
        connection.init_future.add_errback(note)
        connection.close_future.add_errback(note)
        if node_id not in self._first:
            connection.init_future.add_callback(lambda _: self._failures.pop(address, None))
        return connection


class Brokers:
    """Checks the settings when it is made, and connects only when asked. For one thread."""

    def __init__(self, workspace: Workspace) -> None:
        self._config = config = workspace.config.kafka
        self._own = broker_settings.checked(config.client, workspace.secrets, workspace.network)
        self._hide, self._timeout = workspace.secrets.hide, config.timeout
        self._failures: dict[str, Exception] = {}  # of the last connection to each address

    def consumer(self, **settings: object) -> Any:
        """A new one. It is in no group, and so reads whether or not a coordinator answers."""
        usual = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
        usual |= {"metadata_max_age_ms": 60_000}  # type: ignore[dict-item]
        return self._connect(KafkaConsumer, usual, enable_auto_commit=False, **settings)

    def member(self) -> Any:
        """A new consumer that can commit the group's offsets."""
        return self.consumer(group_id=self._config.group)

    def producer(self) -> Any:
        """A new one, whose records count once all replicas have them."""
        return self._connect(KafkaProducer, {}, acks="all", max_block_ms=int(1000 * self._timeout))

    def explain(self, error: Exception) -> str:
        """A time-out is often only what follows from a connection that failed."""
        failures = self._failures.copy()
        if not (failures and isinstance(error, (*_OF_THE_LINE, *_LOGIN, errors.NodeNotReadyError))):
            return self._cause(error)
        return "; ".join(f"{address}: {self._cause(one)}" for address, one in failures.items())

    def check(self, topic: str, of_group: bool = False) -> str:
        """Look the topic up without making it, and if asked the group's offset in it."""
        group = {"group_id": self._config.group} if of_group else {}
        consumer = self.consumer(allow_auto_create_topics=False, **group)
        try:
            if topic not in consumer.topics():
                return f"the broker answers, but {topic} {broker_settings.MISSING}"
            if of_group:
                consumer.committed(TopicPartition(topic, 0), timeout_ms=1000 * self._timeout)
        except (errors.KafkaError, OSError) as error:
            raise SpillwatchError(self.explain(error)) from None
        finally:
            with suppress(errors.KafkaError, OSError):
                consumer.close(autocommit=False, timeout_ms=1000)
        return f"the group's coordinator answers for {topic}" if of_group else f"{topic} is there"

    def _cause(self, error: Exception) -> str:
        if isinstance(error, _OF_THE_LINE):
            cause = network.cause(error, self._timeout)
            hint = "; if that lasts, check security_protocol and the login"
            return cause + hint * cause.startswith("the connection was cut")
        said = str(error) if isinstance(error, errors.KafkaError) else repr(error)
        if "frozen_credentials" in said:  # the library trips over their absence
            said = "no AWS credentials were found"
        is_login = isinstance(error, _LOGIN) or not isinstance(error, errors.KafkaError | OSError)
        said = f"the login failed ({said})" if is_login else said
        return self._hide(said, [self._own.get("sasl_plain_password", "")])

    def _connect(self, kind: Any, usual: dict[str, Any], **settings: object) -> Any:
        clients, milliseconds = [], int(1000 * self._timeout)
        self._failures = failures = dict[str, Exception]()

        def client(**arguments: Any) -> Any:
            arguments["request_timeout_ms"] = max(milliseconds, _LONGEST_FETCH_MS)
            net = NetworkSelector(**arguments)
            clients.append(KafkaNetClient(net, _Connections(net, failures, **arguments)))
            return clients[-1]

        own = {key: value for key, value in self._own.items() if key in kind.DEFAULT_CONFIG}
        try:
            connected = kind(
                bootstrap_servers=self._config.brokers,
                bootstrap_timeout_ms=milliseconds,
                metrics_enabled=False,
                kafka_client=client,
                **{"client_id": "spillwatch"} | usual | own | settings,
            )
        except (errors.KafkaError, OSError) as error:
            cause = self.explain(error)
            for one in clients:
                one.close()  # a client that fails to start leaves its network thread running
            raise SpillwatchError(f"kafka: {cause}") from None
        failures.clear()
        return connected
