"""Kafka clients from the config."""

import ssl
from collections.abc import Callable
from typing import Any

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.config.service import Kafka
from spillwatch.secrets import Secrets

_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "AWS_MSK_IAM"),
    "compression_type": ("gzip", "snappy", "lz4", "zstd"),
    "isolation_level": ("read_committed", "read_uncommitted"),
}
_TEXTS = (
    *_CHOICES,
    *("client_id", "client_rack", "proxy_url"),
    *("ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_crlfile", "ssl_password", "ssl_ciphers"),
    *("sasl_plain_username", "sasl_plain_password"),
    *("sasl_kerberos_name", "sasl_kerberos_service_name", "sasl_kerberos_domain_name"),
)
# What can be set. The rest would break the promises about offsets and delivery.
_TYPES: dict[str, type] = (
    dict.fromkeys(_TEXTS, str)
    | dict.fromkeys(("ssl_check_hostname", "enable_idempotence", "allow_auto_create_topics"), bool)
    | dict.fromkeys(("max_request_size", "fetch_max_bytes", "max_partition_fetch_bytes"), int)
)


class Brokers:
    """Checks the settings when it is made, and connects only when asked."""

    def __init__(self, config: Kafka, secrets: Secrets) -> None:
        self._config, self._own = config, _checked(config.client, secrets)
        self._timeout_ms = int(1000 * config.timeout)

    def consumer(self) -> Any:
        """A new one, which commits nothing by itself."""
        return self._connect(
            KafkaConsumer,
            group_id=self._config.group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            metadata_max_age_ms=60_000,
        )

    def producer(self) -> Any:
        """A new one, whose records count once all replicas have them."""
        return self._connect(KafkaProducer, acks="all", max_block_ms=self._timeout_ms)

    def _connect(self, kind: Any, **settings: object) -> Any:
        connections = []

        def connection(**arguments: object) -> Any:
            connections.append(kind.DEFAULT_CONFIG["kafka_client"](**arguments))
            return connections[-1]

        own = {key: value for key, value in self._own.items() if key in kind.DEFAULT_CONFIG}
        try:
            return kind(
                bootstrap_servers=self._config.brokers,
                bootstrap_timeout_ms=self._timeout_ms,
                metrics_enabled=False,
                kafka_client=connection,
                **{"client_id": "spillwatch"} | settings | own,
            )
        except (KafkaError, OSError) as error:
            for one in connections:
                one.close()  # a client that fails to start leaves its network thread running
            brokers = ", ".join(self._config.brokers)
            raise SpillwatchError(f"kafka: no answer from {brokers}: {error}") from None


def _checked(given: dict[str, object], secrets: Secrets) -> dict[str, Any]:
    own: dict[str, Any] = {}
    for name, value in given.items():
        key = f"kafka.client.{name}"
        if name not in _TYPES:
            raise InputError(f"unknown config key {key}; choose from {', '.join(sorted(_TYPES))}")
        if type(value) is not _TYPES[name]:
            raise InputError(f"{key}: should be of type {_TYPES[name].__name__}")
        own[name] = secrets.fill(value, key) if isinstance(value, str) else value
        if name in _CHOICES and own[name] not in _CHOICES[name]:
            raise InputError(f"{key}: should be one of {', '.join(_CHOICES[name])}")
    protocol, mechanism = own.get("security_protocol", ""), own.get("sasl_mechanism", "")
    needed = {"sasl_mechanism"} if "SASL" in protocol else set()
    if mechanism.startswith(("PLAIN", "SCRAM")):
        needed |= {"sasl_plain_username", "sasl_plain_password"}
    for name in sorted(needed - own.keys()):
        raise InputError(f"kafka.client.{name}: is needed with these SASL settings")
    for family in "ssl", "sasl":
        # Otherwise the setting would be ignored, and the connection less safe than it looks.
        if family.upper() not in protocol and any(name.startswith(family) for name in own):
            raise InputError(f"kafka.client.security_protocol: should include {family.upper()}")
    _check_certificates(own)
    return own


def _check_certificates(own: dict[str, Any]) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    loaders: dict[str, Callable[[str], None]] = {
        "ssl_cafile": context.load_verify_locations,
        "ssl_certfile": lambda path: context.load_cert_chain(
            path, own.get("ssl_keyfile"), own.get("ssl_password", "")
        ),
    }
    for name, load in loaders.items():
        try:
            if name in own:
                load(own[name])
        except OSError as error:
            raise InputError(f"kafka.client.{name}: cannot be used: {error.strerror}") from None
