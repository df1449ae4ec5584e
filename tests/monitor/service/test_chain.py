"""The shipped configuration, on Debian's Prometheus and Alertmanager."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from spillwatch.monitor.config import file as config
from tests.desks import crashing_closes, day
from tests.servers import alertmanager, as_messages, eventually, prometheus

pytestmark = pytest.mark.skipif(
    not (shutil.which("promtool") and shutil.which("amtool")),
    reason="needs Debian's prometheus and prometheus-alertmanager",
)
DOCKER = Path(__file__).parents[3] / "docker"
EXPOSED = 'two\n"lines" <b>{{ 1 }}\\'


def check(*command, text=None):
    done = subprocess.run(command, input=text, capture_output=True, text=True, cwd=DOCKER)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def manager(started, hook, tmp_path):
    """The shipped Alertmanager, with the test's receiver and less patience."""
    settings = yaml.safe_load((DOCKER / "alertmanager/alertmanager.yml").read_text())
    settings["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    settings["receivers"][0]["webhook_configs"][0]["url"] = hook.url
    (tmp_path / "alertmanager.yml").write_text(yaml.dump(settings))
    return started(alertmanager(tmp_path / "alertmanager.yml", tmp_path))


def heard(hook, status, **labels):
    return [one for one in hook.alerts(status=status) if labels.items() <= one["labels"].items()]


def test_closes_reach_a_webhook_through_kafka_prometheus_and_alertmanager(
    desk, own_broker, serve, manager, hook, started, tmp_path
):
    closes = crashing_closes(540).rename(columns={"M02": EXPOSED})
    desk.ingest(closes.iloc[:-4])
    desk.configure(books={"core": {"positions": {"M01": 1e6}, "es_limit": 1e9}})
    for kind in "market_value", "debt":
        desk.ingest(closes.iloc[[-100]], "--kind", kind)
    desk.configure(horizons=[1, 10])
    desk.fit_all()
    desk.configure(kafka=(kafka := own_broker.topics()))
    service = serve(desk)
    settings = yaml.safe_load((DOCKER / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(DOCKER / "prometheus" / name) for name in settings["rule_files"]]
    for section, server in (
        (settings["scrape_configs"], service),
        (settings["alerting"]["alertmanagers"], manager),
    ):
        section[0]["static_configs"][0]["targets"] = [f"127.0.0.1:{server.port}"]
    (tmp_path / "prometheus.yml").write_text(yaml.dump(settings))
    scraper = started(prometheus(tmp_path / "prometheus.yml", tmp_path))

    own_broker.send(kafka["closes_topic"], as_messages(closes.iloc[-4:-2]))
    alert, *_ = eventually(lambda: heard(hook, "firing", rule="high_exposure", market=EXPOSED))
    assert alert["labels"]["alertname"] == "SpillwatchAlert"
    assert alert["annotations"]["summary"] == f"high_exposure is firing for {EXPOSED}."
    assert service.published() == day(closes, -3)
    eventually(lambda: heard(hook, "firing", alertname="SpillwatchQuiet"))  # the closes are old
    check("promtool", "check", "metrics", text=service.client.get("/metrics").text)

    def query(expression):
        answer = httpx.get(f"{scraper.url}/api/v1/query", params={"query": expression})
        return answer.raise_for_status().json()["data"]["result"]

    dashboard = json.loads((DOCKER / "grafana/dashboards/spillwatch.json").read_text())
    variables = dashboard["templating"]["list"]
    expressions = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    expressions += [
        one["query"].removeprefix("label_values(").rpartition(",")[0] for one in variables
    ]
    for expression in expressions:
        filled = expression.replace("$instance", f"127.0.0.1:{service.port}")
        eventually(
            lambda filled=filled: query(filled.replace("$market", variables[1]["allValue"])), 20
        )
    shown = query(f'spillwatch_p_high{{market=~"{variables[1]["allValue"]}"}}')
    assert {series["metric"]["market"] for series in shown} == set(closes)


def test_the_alertmanager_channel_fires_reminds_and_resolves(fitted, closes, manager, hook):
    fitted.configure(channels={"am": {"type": "alertmanager", "url": manager.url}})

    def standing():
        found = httpx.get(f"{manager.url}/api/v2/alerts").json()
        return [one for one in found if one["labels"]["rule"] == "high_exposure"]

    fitted.ingest(closes.iloc[:-2])
    fitted("update")
    (alert,) = eventually(lambda: heard(hook, "firing", rule="high_exposure", market="M02"))[:1]
    assert alert["annotations"]["summary"] in fitted("status").out
    before = [one["labels"] for one in standing()]

    manager.kill()
    manager.start()
    assert not standing()
    fitted("update")
    assert [one["labels"] for one in standing()] == before
    fitted("alerts", "silence", "--until", "2030-01-01")
    fitted("update")
    assert not standing()
    fitted("alerts", "unsilence", "1")
    fitted("update")
    assert standing()
    fitted.ingest(closes)
    fitted("update")
    assert "M02" not in [one["labels"]["market"] for one in standing()]


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus/prometheus.yml",
        "promtool test rules prometheus/rules_test.yml",
        "amtool check-config alertmanager/alertmanager.yml",
    ],
)
def test_the_shipped_files_pass_their_tools(command):
    check(*command.split())


def test_the_compose_file_is_valid_and_fits_the_other_files():
    check(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema=vendor.compose-spec",
        "compose.yaml",
    )
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        mounted = [one.split(":")[0] for one in service["volumes"] if one.startswith(".")]
        assert all((DOCKER / path).exists() for path in mounted)
    settings = config.load(DOCKER / "spillwatch.toml")
    assert (
        settings.kafka.brokers[0] in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    assert f"spillwatch:{settings.http.port}" in (DOCKER / "prometheus/prometheus.yml").read_text()
