"""Sources and channels inside a company: a proxy, a private authority, and signatures."""

import base64

import pytest
import standardwebhooks

from tests.fronts import PASSWORD, Front, Inbox, Proxy
from tests.servers import Receiver

KEY = base64.b64encode(bytes(range(200, 232))).decode()


@pytest.fixture
def company(desk, started, authority):
    """A source, a webhook and a chat over HTTPS, and mail with STARTTLS."""
    server = started(Receiver())
    server.body = b"Date,Close\n2020-03-11,5\n2020-03-12,6\n"
    front = started(Front(server.server_port, authority.context()))
    inbox = started(Inbox(tls_context=authority.context(), require_starttls=True))
    mail = f"mailtos://risk:{PASSWORD}@127.0.0.1:{inbox.port}?from=a@x.org&to=b@x.org"
    channels = {
        "hook": {"type": "webhook", "url": f"https://{front.address}"},
        "chat": {"type": "apprise", "url": f"workflows://{front.address}/0123abcd/signature"},
        "mail": {"type": "apprise", "url": mail},
    }
    source = {"url": f"https://{front.address}", "retries": 0}
    desk.configure(channels=channels, sources={"DE": source})
    return front, server, inbox


@pytest.mark.parametrize("way", ["config", "environment"])
def test_a_proxy_and_a_private_authority(desk, company, started, authority, monkeypatch, way):
    (front, server, inbox), proxy = company, started(Proxy())
    said = desk("ingest", status=1).err + desk("alerts", "test", status=1).err
    assert said.count("certificate is not trusted") == 4
    monkeypatch.setenv("no_proxy", ""), monkeypatch.setenv("NO_PROXY", "")
    if way == "config":
        desk.configure(network={"ca_file": authority.file.name, "proxy": proxy.url})
        authority.file.rename(desk.folder / authority.file.name)
    else:  # OpenSSL's way to say where the system's store is
        monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
        monkeypatch.setenv("https_proxy", proxy.url)
    desk("ingest"), desk("alerts", "test")
    assert proxy.asked == [front.port] * 3 and len(server.requests) == 3 and len(inbox.mails) == 1

    wrong = f"--set=network.proxy={proxy.url.replace(PASSWORD, 'another')}"
    said = desk("ingest", wrong, status=1).err + desk("alerts", "test", wrong, status=1).err
    assert said.count("the proxy answered 407") == 3 and "another" not in said
    desk("alerts", "test", wrong, '--set=network.no_proxy=["127.0.0.1"]')


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("ca_file=none.pem", "network.ca_file: cannot use"),
        ("ca_file=spillwatch.toml", "it has no PEM certificate"),
        ("proxy=ftp://127.0.0.1", "network.proxy: should be"),
    ],
)
def test_a_bad_setting_is_refused_at_the_start(desk, hook, setting, message):
    desk.configure(channels={"desk": {"type": "webhook", "url": hook.url}})
    assert message in desk("update", f"--set=network.{setting}", status=2).err


@pytest.mark.parametrize(
    ("secret", "receivers"),
    [
        (f"whsec_{KEY}", f"whsec_{KEY}"),
        (f"whsec_{KEY.rstrip('=')}", KEY),
        ("a plain text, é", "a plain text, é".encode()),
        (KEY, KEY.encode()),
    ],
)
def test_the_reference_library_takes_the_signature(desk, hook, secret, receivers):
    desk.configure(channels={"desk": {"type": "webhook", "url": hook.url, "secret": secret}})
    desk("alerts", "test")
    (request,) = hook.requests
    assert standardwebhooks.Webhook(receivers).verify(request.body, request.headers)["alerts"]


@pytest.mark.parametrize(
    "secret",
    [
        *(
            "whsec_",
            "whsec_====",
            "whsec_abcde",
            "whsec_ab=cd",
            "whsec_ab-_cdef",
            "whsec_abcd efgh",
        ),
        *(f" whsec_{KEY}", f"WHSEC_{KEY}", f"whsec_{KEY}{KEY}", f"whsk_{KEY}", "whsec_ébcd"),
    ],
)
def test_a_malformed_secret_is_not_used_as_another_key(desk, hook, secret):
    desk.configure(channels={"desk": {"type": "webhook", "url": hook.url, "secret": secret}})
    said = desk("update", status=2).err
    assert "channels.desk.secret" in said and KEY not in said
