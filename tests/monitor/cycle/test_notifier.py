"""Mail and chat: who gets a text, how often, and how much of it."""

import email
import email.policy
import json
from contextlib import contextmanager
from datetime import date

import httpx
import pytest

from spillwatch.alerts import routing
from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.monitor.cycle import delivery
from spillwatch.network import Network
from spillwatch.records import Alert
from spillwatch.storage import outbox
from tests.fronts import Inbox
from tests.servers import Receiver

NAME = '[a](http://b) <!channel> <b>"x"\nBcc: a@example.org'
LOSS = ": a loss" * 20
SERVICES = {
    "slack": "slack://T0000/B0000/abcdefgh/#risk/#desk",
    "teams": "workflows://teams.invalid/0123abcd/signature",
    "pager": "pagerduty://integration@apikey",
    "discord": f"discord://{'1' * 18}/{'t' * 64}",
}


def queue(desk, channel, day, *markets, state="firing"):
    when = date(2025, 12, day)
    alerts = [
        Alert(f"{day}{market}", when, "var_breach", market, "critical", state, 1, market + LOSS)
        for market in markets
    ]
    workspace = desk.open()
    message = routing.message("desk", channel, when, alerts)
    outbox.raise_now(workspace.database, [], [message], workspace.clock())


def deliver(desk):
    """As a new process would, once. Returns the failures."""
    failures = []
    for sender in delivery.senders(desk.open()):
        try:
            sender.deliver()
        except DeliveryError as error:
            failures.append(str(error))
    return failures


def mail_to(desk, inbox, addresses):
    url = f"mailto://127.0.0.1:{inbox.port}?from=monitor@example.org&format=html&{addresses}"
    desk.configure(channels={"mail": {"type": "apprise", "url": url}})


@pytest.fixture
def services(monkeypatch):
    """Their addresses are fixed, so the request is caught before it leaves."""

    class Services(dict):
        def answer(self, document):
            return httpx.Response(200, content=b"ok")

    @contextmanager
    def request(_, method, url, headers, body, *rest):
        answer = found.answer(document := json.loads(body))
        found.setdefault(answer.status_code, []).append(document)
        yield answer

    monkeypatch.setattr(Network, "request", request)
    return (found := Services())


def use(desk, name):
    desk.configure(channels={"chat": {"type": "apprise", "url": SERVICES[name]}})


def test_a_catch_up_is_one_mail_and_odd_names_stay_text(desk, started):
    mail_to(desk, inbox := started(Inbox()), "to=desk@example.org")
    queue(desk, "mail", 1, NAME, "M03")
    queue(desk, "mail", 2, "M03", state="resolved")
    assert not deliver(desk)
    (envelope,) = inbox.mails
    mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
    assert envelope.rcpt_tos == ["desk@example.org"] and "Bcc" not in mail
    assert mail["Subject"].startswith("[CRITICAL] desk")
    assert "M03" in mail["Subject"] and "<" not in mail["Subject"]
    page = mail.get_body(["html"]).get_content()
    assert "<b>" not in page and "&lt;b&gt;" in page and "RESOLVED" in page


@pytest.mark.parametrize("reply", ["550 5.1.1 No such user", "452 4.2.2 Mailbox full"])
@pytest.mark.parametrize(
    "to", ["to=a@x.org,gone@x.org,b@x.org", "to=a@x.org,b@x.org&cc=gone@x.org"]
)
def test_one_refused_address_floods_no_other_and_holds_up_no_news(desk, started, to, reply):
    mail_to(desk, inbox := started(Inbox()), to)
    inbox.refusals["gone@x.org"] = reply
    queue(desk, "mail", 1, "M01")
    for _ in range(3):
        assert deliver(desk) == [f"the mail server refused gone@x.org ({reply})"]
    assert inbox.got() == ["a@x.org", "b@x.org"]
    queue(desk, "mail", 2, "M02")
    assert deliver(desk)
    assert inbox.got() == ["a@x.org"] * 2 + ["b@x.org"] * 2

    inbox.refusals.clear(), inbox.mails.clear()
    assert not deliver(desk)
    assert inbox.got() == ["gone@x.org"] * 2
    assert set(desk.table("outbox")["state"]) == {"delivered"}


def test_slack_teams_and_pagerduty_get_plain_text(desk, services):
    for day, name in enumerate(("slack", "teams", "pager"), 1):
        use(desk, name)
        queue(desk, "chat", day, NAME)
        queue(desk, "chat", day + 10, "M01", state="resolved")
        assert not deliver(desk)
    slack, _, teams, pager = services[200]
    assert "<!channel>" not in json.dumps(slack) and "&lt;!channel&gt;" in json.dumps(slack)
    assert "a loss" in json.dumps(teams) and "[a](" not in json.dumps(teams)
    assert pager["payload"]["severity"] == "critical" and pager["dedup_key"]
    assert "RESOLVED" not in json.dumps(pager)


@pytest.mark.parametrize(
    ("name", "text", "limit"),
    [
        ("pager", lambda one: one["payload"]["summary"], 1024),
        ("discord", lambda one: one["content"], 2000),
        ("teams", json.dumps, 28_000),
    ],
)
def test_a_text_keeps_to_the_services_size_and_counts_the_rest(desk, services, name, text, limit):
    use(desk, name)
    queue(desk, "chat", 1, *(f"M{number}" for number in range(300)))
    assert not deliver(desk)
    (sent,) = map(text, services[200])
    assert limit / 3 < len(sent) <= limit
    assert f"{300 - sent.count('CRITICAL') + 1} more are in the table" in sent


def test_a_text_that_is_too_large_is_shortened(desk, services):
    use(desk, "teams")
    services.answer = lambda one: httpx.Response(413 if len(json.dumps(one)) > 3000 else 200)
    queue(desk, "chat", 1, *(f"M{number}" for number in range(50)))
    assert not deliver(desk)
    assert len(services[200]) == 1 and services[413]


def test_a_message_that_is_never_taken_leaves_its_batch(desk, services):
    use(desk, "teams")
    services.answer = lambda one: httpx.Response(400 if "POISON" in str(one) else 200)
    for day, market in enumerate(["M01", "POISON", "M03", "M04"], 1):
        queue(desk, "chat", day, market)
    assert deliver(desk) == deliver(desk) == ["the answer was 400 Bad Request"]
    assert [*desk.table("outbox")["state"]] == ["delivered", "pending", "delivered", "delivered"]
    assert len(services[200]) == 2


def test_a_limit_on_the_second_room_repeats_nothing_in_the_first(desk, services):
    use(desk, "slack")
    answers = iter([(200, {}), (429, {"Retry-After": "30"}), (200, {})])
    services.answer = lambda _: httpx.Response((one := next(answers))[0], headers=one[1], text="ok")
    queue(desk, "chat", 1, "M01")
    assert "429" in desk("update", status=1).err  # and it does not try again so soon
    assert not deliver(desk)
    assert sorted(one["channel"] for one in services[200]) == ["#desk", "#risk"]


def test_other_users_of_requests_are_left_alone(desk, started):
    import requests

    hook = started(Receiver())
    desk.configure(channels={"chat": {"type": "apprise", "url": f"json{hook.url[4:]}"}})
    desk("alerts", "test")
    assert isinstance(requests.Session().get_adapter(hook.url), requests.adapters.HTTPAdapter)
