"""Every outside part through every fault that it can meet, in one running service."""

import email
import json
from collections import Counter

import pytest

from tests.desks import day
from tests.fronts import PASSWORD, Front, Inbox, KafkaFront, MailFront
from tests.servers import Broker, Receiver, as_messages, eventually

TIMEOUT = 2
SOURCE, FEED, STREAM, MAIL = "sources.vendor", "kafka", "channels.bus", "channels.mail"
POSTS = "channels.hook", "channels.manager", "channels.chat"
ALL = SOURCE, FEED, STREAM, MAIL, *POSTS
# What each part's message must say. Kafka has no answer for a rate limit: a quota makes it slow.
# A close that is too large is a dead letter, and no fault of the feed.
FAULTS = {
    "refused": dict.fromkeys(ALL, "the connection is refused"),
    "silent": dict.fromkeys(ALL, f"no answer in {TIMEOUT} s"),
    "slow": dict.fromkeys(ALL, f"no answer in {TIMEOUT} s"),
    "cut": dict.fromkeys(ALL, "the connection was cut"),
    "certificate": dict.fromkeys(ALL, "certificate is not trusted"),
    "login": dict.fromkeys(ALL, "login"),
    "rate limit": dict.fromkeys((SOURCE, *POSTS), "429 Too Many") | {MAIL: "451 4.7.1 Slow down"},
    "too large": dict.fromkeys(POSTS, "413")
    | {SOURCE: "larger than the limit", STREAM: "MessageSizeTooLarge", MAIL: "552 5.3.4 Too big"},
}
STATUS = {"login": 401, "rate limit": 429, "too large": 413}
REPLY = {"rate limit": "451 4.7.1 Slow down", "too large": "552 5.3.4 Too big"}
EACH_TIME = "silent", "certificate", "login", "too large"
WAIT = 3  # seconds that a rate limit asks for


class Outside:
    """Each server behind TLS from a private authority, and behind a login."""

    def __init__(self, started, authority, folder):
        self.web = {part: started(Receiver()) for part in (SOURCE, *POSTS)}
        self.inbox, self.broker = started(Inbox()), Broker("tansu", folder)
        context = authority.context()
        fronts = {part: Front(one.server_port, context) for part, one in self.web.items()}
        fronts |= {
            MAIL: MailFront(self.inbox.port, context),
            FEED: KafkaFront(self.broker, context),
        }
        self.fronts = {part: started(front) for part, front in fronts.items()}
        started(self.broker).address = fronts[FEED].address
        self.client = {
            "security_protocol": "SASL_SSL",
            "sasl_mechanism": "PLAIN",
            "sasl_plain_username": "risk",
            "sasl_plain_password": PASSWORD,
            "ssl_cafile": str(authority.file),
        }

    def config(self):
        at = {part: front.address for part, front in self.fronts.items()}
        own = {"timeout": TIMEOUT, "rules": ["high_exposure"], "markets": ["M02"]}
        key = {"headers": {"X-Key": PASSWORD}}
        mail = f"mailtos://risk:{PASSWORD}@{at[MAIL]}?mode=ssl&from=a@example.org&to=b@example.org"
        channels = {
            "hook": {"type": "webhook", "url": f"https://{at[POSTS[0]]}/{PASSWORD}"},
            "manager": {"type": "alertmanager", "url": f"https://{at[POSTS[1]]}"} | key,
            "chat": {"type": "apprise", "url": f"workflows://{at[POSTS[2]]}/0123abcd/{PASSWORD}"},
            "mail": {"type": "apprise", "url": mail},
            "bus": {"type": "kafka", "topic": "routed"},
        }
        source = {"url": f"https://{at[SOURCE]}/?key={PASSWORD}", "timeout": TIMEOUT, "retries": 0}
        off = dict.fromkeys(("signals_topic", "forecasts_topic", "alerts_topic"), "")
        return {
            "channels": {name: one | own for name, one in channels.items()},
            "sources": {"vendor": source | key},
            "kafka": {"brokers": [at[FEED]], "timeout": TIMEOUT, "client": self.client} | off,
        }

    def fail(self, fault):
        for part, server in self.web.items():
            server.status = STATUS.get(fault, 200)
            server.headers = {"Retry-After": WAIT} if fault == "rate limit" else {}
            if (part, fault) == (SOURCE, "too large"):
                server.status, server.headers = 200, {"Content-Length": 2**40}
        self.inbox.answer = REPLY.get(fault, "250 OK")
        self.inbox.password = "another" if fault == "login" else PASSWORD
        for front in self.fronts.values():
            front.fail(fault)


@pytest.mark.parametrize(
    "fault",
    [pytest.param(one, marks=[pytest.mark.slow] * (one not in EACH_TIME)) for one in FAULTS],
)
def test_a_fault(fault, fitted, closes, started, authority, serve, hook, tmp_path):
    outside, causes = Outside(started, authority, tmp_path), FAULTS[fault]
    config = outside.config()
    config["channels"]["well"] = {"type": "webhook", "url": hook.url}
    config["alerts"] = {"high_exposure": {"critical": 0.8}}  # the crash's p_high is about 0.87
    fitted.ingest(closes.iloc[:-3])
    fitted("update")
    fitted.configure(network={"ca_file": str(authority.file)}, **config)
    outside.web[SOURCE].body = closes.iloc[[-4]].to_csv().encode()
    outside.broker.send("spillwatch.closes", as_messages(closes.iloc[[-4]]), **outside.client)
    service = serve(fitted, "schedule.poll=1", "schedule.settle=0")
    eventually(lambda: service.metrics()["kafka_messages_total",])
    assert service.client.get("/healthz").status_code == 200

    outside.fail(fault)
    fitted.ingest(closes.iloc[[-3]])
    eventually(lambda: hook.alerts(rule="high_exposure", market="M02"))  # the others go on
    busy = []

    def named():
        figures, parts = service.metrics(), service.client.get("/healthz").json()["parts"]
        busy.extend(figures["part_busy_seconds", part] for part in causes)
        wrong = {part for part, said in parts.items() if said} - {*causes, "kafka.group"}
        assert not wrong, parts
        named.parts = parts
        return all(
            cause in (parts[part] or "") and not figures["part_up", part]
            for part, cause in causes.items()
        )

    try:
        eventually(named, 30, 0.2)
    except AssertionError as error:
        raise AssertionError(named.parts) from error
    assert max(busy) < 3 * TIMEOUT  # no try outlasted its time-out, with room for a busy machine
    assert service.client.get("/healthz").status_code == 503
    said = service.client.get("/healthz").text + fitted("status").out + service.log.read_text()
    assert PASSWORD not in said + fitted("export", "outbox").out

    outside.web[SOURCE].body = closes.iloc[[-2], :3].to_csv().encode()
    outside.fail(None)
    outside.broker.send("spillwatch.closes", as_messages(closes.iloc[[-2], 3:]), **outside.client)
    eventually(
        lambda: len(fitted.table("returns").query(f"date == '{day(closes, -2)}'")) == 5, 60, 1
    )
    eventually(lambda: service.client.get("/healthz").status_code == 200, pause=0.2)
    assert service.stop() == 0
    assert_each_came_once(outside, day(closes, -3))
    for server in outside.web.values() if fault == "rate limit" else ():
        for one, later in zip(server.requests, server.requests[1:], strict=False):
            assert one.status != 429 or later.time - one.time >= WAIT


def assert_each_came_once(outside, crash):
    hook, manager, chat = (outside.web[part] for part in POSTS)
    assert len(hook.alerts(date=crash, state="firing")) == 1
    assert len({one["startsAt"] for post in manager.documents() for one in post}) == 1
    mails = [email.message_from_bytes(one.content) for one in outside.inbox.mails]

    for texts in chat.documents(), [mail.get_payload(decode=True) for mail in mails]:
        assert str(texts).replace("\\", "").count(f"CRITICAL] M02 on {crash}") == 1, texts
    records = outside.broker.read("routed", 1, **outside.client)
    assert set(Counter(record.value for record in records).values()) == {1}
    assert crash in {json.loads(record.value)["date"] for record in records}
