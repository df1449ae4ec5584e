"""Each of ``[kafka.client]`` on a real connection, and a group's coordinator that is away."""

import json
import shutil
import sys
from datetime import UTC, datetime, timedelta

import pytest
import scramp
from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from kafka import KafkaConsumer, KafkaProducer

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.intake.kafka import Feed
from spillwatch.monitor.workspace import broker_settings
from spillwatch.monitor.workspace.brokers import Brokers
from tests.desks import day
from tests.fronts import PASSWORD, Front, KafkaFront, Proxy, plain_login
from tests.servers import Broker, as_messages, eventually

USER = {"sasl_plain_username": "risk", "sasl_plain_password": PASSWORD}


@pytest.fixture
def fronted(started, tmp_path):
    def start(*arguments):
        broker = Broker("tansu", tmp_path)
        front = started(KafkaFront(broker, *arguments))
        started(broker).address, front.broker = front.address, broker
        return front

    return start


@pytest.fixture
def read(desk):
    def read(*fronts, timeout=2, **client):
        brokers = [front.address for front in fronts]
        desk.configure(kafka={"brokers": brokers, "timeout": timeout, "client": client})
        return Brokers(desk.open()).check("a")

    return read


def scram_login(name):
    def login():
        kind = scramp.ScramMechanism(name)
        stored = {"risk": kind.make_auth_info(PASSWORD)}
        server = kind.make_server(stored.__getitem__)
        server.set_client_first((yield).decode())
        server.set_client_final((yield server.get_server_first().encode()).decode())
        yield server.get_server_final().encode()

    return login


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_login_with_a_password(fronted, read, desk, mechanism):
    front = fronted(None, mechanism, scram_login(mechanism) if "-" in mechanism else plain_login)
    client = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": mechanism} | USER
    (desk.folder / "password").write_text(f"{PASSWORD}\n")
    assert "answers" in read(front, **client | {"sasl_plain_password": "${file:password}"})
    with pytest.raises(SpillwatchError, match=r"the login failed .*wrong credentials"):
        read(front, timeout=0.5, **client | {"sasl_plain_password": "another"})


def test_a_broker_that_wants_another_login(started, read, tmp_path):
    broker = Broker("tansu", tmp_path)
    broker.command.append("--authentication")
    client = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "SCRAM-SHA-512"} | USER
    for own in client, {}:
        with pytest.raises(SpillwatchError, match="login"):
            read(started(broker) if own else broker, timeout=1, **own)


def test_aws(fronted, read, authority, monkeypatch):
    def login():
        said = json.loads((yield))
        parts = {"Action": said["action"], "X-Amz-Expires": said["x-amz-expires"]}
        parts |= {f"X-Amz-{k}": said[f"x-amz-{k.lower()}"] for k in ("Algorithm", "Credential")}
        parts |= {"X-Amz-Date": said["x-amz-date"], "X-Amz-SignedHeaders": "host"}
        request = AWSRequest("GET", f"https://{said['host']}/", params=parts)
        request.context["timestamp"] = said["x-amz-date"]
        signer = SigV4QueryAuth(Credentials("AKID", PASSWORD), "kafka-cluster", "eu-west-1")
        text = signer.string_to_sign(request, signer.canonical_request(request))
        assert signer.signature(text, request) == said["x-amz-signature"]
        yield b'{"version": "2020_10_22"}'

    front = fronted(authority.context(), "AWS_MSK_IAM", login)
    client = {"sasl_mechanism": "AWS_MSK_IAM", "ssl_cafile": str(authority.file)}
    client["security_protocol"] = "SASL_SSL"
    nowhere = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), "none")
    keys = {"AWS_ACCESS_KEY_ID": "AKID", "AWS_EC2_METADATA_DISABLED": "true"}
    for name, value in (nowhere | keys | {"AWS_SECRET_ACCESS_KEY": PASSWORD}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_DEFAULT_REGION", raising=False)
    with pytest.raises(InputError, match="needs AWS_DEFAULT_REGION"):
        read(front, **client)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    assert "answers" in read(front, timeout=20, **client)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    with pytest.raises(SpillwatchError, match="the login failed"):
        read(front, **client)


@pytest.mark.slow
def test_kerberos(fronted, read, monkeypatch):
    gssapi, k5test = pytest.importorskip("gssapi"), pytest.importorskip("k5test")
    if not shutil.which("krb5kdc"):
        pytest.skip("needs MIT Kerberos's KDC")

    def login():
        context = gssapi.SecurityContext(usage="accept")
        yield context.step((yield)) or b""
        assert context.unwrap((yield context.wrap(b"\1\1\0\0", False).message)).message[0] == 1
        yield b""

    here = {"kdc_listen": "127.0.0.1:$port0", "kdc_tcp_listen": "127.0.0.1:$port0"}
    realm = k5test.K5Realm(
        kdc_conf={"realms": {"$realm": here}},
        krb5_conf={
            "realms": {"$realm": {"kdc": "127.0.0.1:$port0"}},
            "libdefaults": {"dns_canonicalize_hostname": "false", "qualify_shortname": '""'},
        },
    )
    try:
        for name, value in realm.env.items():
            monkeypatch.setenv(name, value)
        realm.addprinc("kafka/broker"), realm.extract_keytab("kafka/broker", realm.keytab)
        front = fronted(None, "GSSAPI", login)
        client = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "GSSAPI"}
        assert "answers" in read(front, sasl_kerberos_domain_name="broker", **client)
        with pytest.raises(SpillwatchError, match=r"login failed.*not found in Kerberos"):
            read(front, sasl_kerberos_domain_name="other", **client)
    finally:
        realm.stop()


def revoked(authority, *certificates):
    key = serialization.load_pem_private_key(authority.ca.private_key_pem.bytes(), None)
    issuer, now = x509.load_pem_x509_certificate(authority.file.read_bytes()), datetime.now(UTC)
    entries = [
        x509.RevokedCertificateBuilder(
            x509.load_pem_x509_certificate(one.cert_chain_pems[0].bytes()).serial_number, now
        ).build()
        for one in certificates
    ]
    builder = x509.CertificateRevocationListBuilder(
        issuer.subject, now - timedelta(1), now + timedelta(1), [], entries
    )
    path = authority.file.with_suffix(".crl")
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
    return str(path)


def test_tls_settings_reach_the_connection(fronted, read, authority, desk, started):
    context = authority.context()
    context.maximum_version = context.minimum_version  # TLS 1.3 has no choice of ciphers
    context.set_ciphers("ECDHE+AESGCM")
    front, client = fronted(context), {"security_protocol": "SSL", "timeout": 0.7}
    with pytest.raises(SpillwatchError, match="certificate is not trusted"):
        read(front, **client)
    desk.configure(network={"ca_file": str(authority.file)})
    good = {"ssl_crlfile": revoked(authority), "ssl_ciphers": "AESGCM", "timeout": 5}
    proxy = started(Proxy())
    assert "answers" in read(front, **client | good, proxy_url=proxy.url)
    assert front.port in proxy.asked
    for bad, cause in (
        ({"ssl_crlfile": revoked(authority, authority.certificate)}, "certificate revoked"),
        ({"ssl_ciphers": "CHACHA20"}, "TLS failed .*handshake failure"),
        ({"ssl_ciphers": "nonsense"}, "ssl_ciphers: cannot be used"),
        ({"ssl_crlfile": str(authority.file)}, "ssl_crlfile: holds no list"),
    ):
        with pytest.raises(SpillwatchError, match=cause):
            read(front, **client | bad)


@pytest.mark.parametrize(
    ("client", "message"),
    [
        ({"sasl_mechanism": "GSSAPI"}, r"needs a library: .*spillwatch\[kerberos\]"),
        ({"sasl_mechanism": "AWS_MSK_IAM"}, "needs SASL_SSL"),
        ({"sasl_mechanism": "PLAIN", "proxy_url": "proxy:3128"} | USER, "proxy_url: should be"),
        ({"fetch_max_bytes": 0}, "above 0"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(desk, monkeypatch, client, message):
    monkeypatch.setitem(sys.modules, "gssapi", None)
    client = {"security_protocol": "SASL_PLAINTEXT"} | client
    desk.configure(kafka={"brokers": ["127.0.0.1:1"], "client": client})
    with pytest.raises(InputError, match=message):
        Brokers(desk.open())


def test_no_setting_is_dropped_without_a_word():
    known = KafkaConsumer.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG
    assert {name for name in broker_settings.TYPES if name[:4] != "ssl_"} <= known.keys()
    (line,) = broker_settings.without_effect({"security_protocol": "SSL", "ssl_keyfile": "a"})
    assert line == "kafka.client.ssl_keyfile has no effect without ssl_certfile"


def test_one_silent_broker_among_the_first_holds_up_nothing(fronted, read, started):
    silent, front = started(Front(None)), fronted()
    silent.fail("silent")
    for _ in range(3):
        assert "answers" in read(silent, front, timeout=1.5)


def test_closes_flow_without_a_coordinator(fitted, fronted, closes, serve):
    front, broker = (front := fronted()), front.broker
    fitted.configure(kafka=(kafka := broker.topics() | {"timeout": 1.5}))
    topic, front.fault = kafka["closes_topic"], "no coordinator"
    broker.send(topic, as_messages(closes.iloc[[-5]]))
    assert "took no offsets" in fitted("update").err
    service = serve(fitted, "schedule.settle=0")
    assert "coordinator" in eventually(lambda: service.problem("kafka.group"))
    broker.send(topic, as_messages(closes.iloc[[-4]]))
    eventually(lambda: service.published() == day(closes, -4))
    assert not service.problem("kafka")

    front.fault = "coordinator moves"
    eventually(lambda: service.client.get("/healthz").status_code == 200)
    assert (front.fault, broker.committed(kafka["group"], topic)) == (None, 9)


def test_a_close_that_is_too_large_is_a_dead_letter(desk, own_broker, closes):
    desk.configure(kafka=(kafka := own_broker.topics()))
    messages = [b"x" * 1_020_000, *as_messages(closes.iloc[:1])]
    own_broker.send(kafka["closes_topic"], messages)
    desk.configure(kafka=kafka | {"client": {"max_partition_fetch_bytes": 1000}})
    Feed(desk.open()).drain()
    assert (len(desk.table("observations")), len(desk.table("outbox"))) == (5, 1)
