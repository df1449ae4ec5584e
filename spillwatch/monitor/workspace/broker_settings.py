"""The table ``[kafka.client]``: each setting is put to work or refused, before any connection."""

import importlib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from spillwatch.errors import InputError
from spillwatch.network import Network
from spillwatch.secrets import Secrets

MISSING = "is not there. Make it, unless the broker does so itself, or check its ACL."
_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "AWS_MSK_IAM"),
    "compression_type": ("gzip", "snappy", "lz4", "zstd"),
    "isolation_level": ("read_committed", "read_uncommitted"),
}
_PASSWORD = ("sasl_plain_username", "sasl_plain_password")
_KERBEROS = ("sasl_kerberos_name", "sasl_kerberos_service_name", "sasl_kerberos_domain_name")
_TEXTS = (
    *(*_CHOICES, *_PASSWORD, *_KERBEROS),
    *("client_id", "client_rack", "proxy_url"),
    *("ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_crlfile", "ssl_password", "ssl_ciphers"),
)
# What can be set. The rest would break the promises about offsets and delivery.
TYPES: dict[str, type] = (
    dict.fromkeys(_TEXTS, str)
    | dict.fromkeys(("ssl_check_hostname", "enable_idempotence", "allow_auto_create_topics"), bool)
    | dict.fromkeys(("max_request_size", "fetch_max_bytes", "max_partition_fetch_bytes"), int)
)


def checked(given: dict[str, object], secrets: Secrets, network: Network) -> dict[str, Any]:
    """As kafka-python takes them."""
    own = {name: _value(name, value, secrets) for name, value in given.items()}
    protocol, mechanism = own.get("security_protocol", ""), own.get("sasl_mechanism", "")
    needed = {"sasl_mechanism"} if "SASL" in protocol else set()
    if mechanism.startswith(("PLAIN", "SCRAM")):
        needed |= {*_PASSWORD}
    for name in sorted(needed - own.keys()):
        raise InputError(f"kafka.client.{name}: is needed with these SASL settings")
    for family in "ssl", "sasl":
        # Otherwise the setting would be ignored, and the connection less safe than it looks.
        if family.upper() not in protocol and any(name.startswith(family) for name in own):
            raise InputError(f"kafka.client.security_protocol: should include {family.upper()}")
    if mechanism == "GSSAPI":
        _require("gssapi", mechanism, "kerberos")
    if mechanism == "AWS_MSK_IAM":
        _check_aws(protocol)
    if "proxy_url" in own:
        _check_proxy(own["proxy_url"])
    if "SSL" not in protocol:
        return own
    rest = {name: value for name, value in own.items() if not name.startswith("ssl")}
    return rest | {"ssl_context": _context(own, network)}


def without_effect(given: dict[str, object]) -> list[str]:
    """A line for each setting that the others leave no use for."""
    mechanism = str(given.get("sasl_mechanism", ""))
    has_password = mechanism not in ("GSSAPI", "AWS_MSK_IAM")
    idle = dict.fromkeys(() if has_password else _PASSWORD, f"with {mechanism}")
    if mechanism != "GSSAPI" and "${" not in mechanism:
        idle |= dict.fromkeys(_KERBEROS, "without GSSAPI")
    elif _KERBEROS[0] in given:
        idle |= dict.fromkeys(_KERBEROS[1:], f"beside {_KERBEROS[0]}")
    if "ssl_certfile" not in given:
        idle |= dict.fromkeys(("ssl_keyfile", "ssl_password"), "without ssl_certfile")
    return [f"kafka.client.{name} has no effect {idle[name]}" for name in given if name in idle]


def _value(name: str, value: Any, secrets: Secrets) -> Any:
    key = f"kafka.client.{name}"
    if name not in TYPES:
        raise InputError(f"unknown config key {key}; choose from {', '.join(sorted(TYPES))}")
    if type(value) is not TYPES[name]:
        raise InputError(f"{key}: should be of type {TYPES[name].__name__}")
    if type(value) is int and not 0 < value < 2**31:
        raise InputError(f"{key}: should be a number of bytes above 0, and under 2 GiB")
    value = secrets.fill(value, key) if isinstance(value, str) else value
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{key}: should be one of {', '.join(_CHOICES[name])}")
    return value


def _context(own: dict[str, Any], network: Network) -> ssl.SSLContext:
    """Kafka-python's own ignores ``ssl_ciphers``, and fails on any ``ssl_crlfile``."""
    with _using("ssl_cafile"):
        authority = own.get("ssl_cafile")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if authority else network.new_context()
        if authority:
            context.load_verify_locations(authority)
    context.check_hostname = own.get("ssl_check_hostname", True)
    with _using("ssl_certfile"):
        if certificate := own.get("ssl_certfile"):
            context.load_cert_chain(
                certificate, own.get("ssl_keyfile"), own.get("ssl_password", "")
            )
    with _using("ssl_crlfile"):
        if revoked := own.get("ssl_crlfile"):
            context.load_verify_locations(revoked)
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
            if not context.cert_store_stats()["crl"]:
                raise InputError("kafka.client.ssl_crlfile: holds no list of revoked certificates")
    with _using("ssl_ciphers"):
        if ciphers := own.get("ssl_ciphers"):
            context.set_ciphers(ciphers)
    return context


@contextmanager
def _using(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error.args[0]
        raise InputError(f"kafka.client.{name}: cannot be used: {cause}") from None


def _require(module: str, mechanism: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, OSError):
        raise InputError(
            f"kafka.client.sasl_mechanism: {mechanism} needs a library: "
            f"pip install 'spillwatch[{extra}]'"
        ) from None


def _check_aws(protocol: str) -> None:
    """The credentials are left to the login: a machine's role gives them over the network."""
    if protocol != "SASL_SSL":
        raise InputError("kafka.client.security_protocol: AWS_MSK_IAM needs SASL_SSL")
    aws = _require("botocore.session", "AWS_MSK_IAM", "aws")
    try:
        region = aws.Session().get_config_variable("region")
    except importlib.import_module("botocore.exceptions").BotoCoreError as error:
        raise InputError(f"kafka.client.sasl_mechanism: AWS_MSK_IAM: {error}") from None
    if not region:
        raise InputError("kafka.client.sasl_mechanism: AWS_MSK_IAM needs AWS_DEFAULT_REGION")


def _check_proxy(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "socks5", "socks5h") and parts.hostname and parts.port
    except ValueError:
        valid = False
    if not valid:
        raise InputError(
            "kafka.client.proxy_url: should be http:// or socks5://, a host and a port"
        )
