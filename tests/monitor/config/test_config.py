import re

import pytest

from spillwatch.errors import InputError
from spillwatch.monitor.config import file as config
from spillwatch.monitor.config.schema import Config


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "spillwatch.toml").write_text(text, encoding)
        return config.load(tmp_path / "spillwatch.toml", overrides)

    return load


def test_the_written_file_reads_back_and_its_comments_are_the_defaults(load):
    overrides = [
        "seed=7",
        "contagion.spec=paper",
        "sources.feed.url=https://example.org/a.csv",
        "sources.feed.headers.X-Key=${KEY}",
        "sources.feed.retries=1",
        'alerts.high_exposure.markets."a.b c".min_effect=1',
    ]
    loaded = load(config.new_file(overrides))
    assert loaded == load("", *overrides)
    assert (loaded.seed, loaded.alerts.high_exposure.of("a.b c").min_effect) == (7, 1)
    uncommented = re.sub(r"^# (\w+ =)", r"\1", config.new_file([]), flags=re.MULTILINE)
    assert load(uncommented).model_dump() == Config().model_dump()
    assert "chains" in load(uncommented).contagion.model_fields_set


def test_an_override_changes_only_its_key(load):
    loaded = load("[contagion]\nchains = 2\nburn = 5\n", "contagion.burn=6")
    assert (loaded.contagion.chains, loaded.contagion.burn) == (2, 6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(load, encoding):
    assert load("seed = 3\r\n", encoding=encoding).seed == 3


def test_a_code_page_is_guessed_with_a_warning(load, caplog):
    assert load('name = "Zürich"\n', encoding="cp1252").name == "Zürich"
    assert "read as cp1252" in caplog.text


def test_keys_and_keywords_in_any_case_and_spaces_from_a_web_page(load):
    typed = 'NAME\u00a0= "A\u00a0b"\n[Data]\nCurrency = "usd"\n[BOOKS.Core]\nFILE = "A.csv"\n'
    clean = 'name = "A\u00a0b"\n[data]\ncurrency = "USD"\n[books.Core]\nfile = "A.csv"\n'
    assert load(typed + 'Date_Order = "DMY"') == load(clean + 'date_order = "dmy"')
    with pytest.raises(InputError, match="unknown config key SEED"):
        load("seed = 1\nSEED = 2")


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("[contagion]\nchain = 2", [], "toml: unknown config key contagion.chain; did you mean"),
        ("", ["no.such.key=1"], "--set: unknown config key no.such.key"),
        ("[alerts.high_exposure.markets.GB]\nx = 1", [], "key alerts.high_exposure.markets.GB.x"),
        ("", ["alerts.high_exposure.probability=80"], "probability: should be less than or equal"),
        ("", ["alerts.high_exposure.min_effect=nan"], "min_effect"),
        ("", ["contagion.spec=other"], "contagion.spec: should be 'scatter'"),
        ("", ["contagion.chains=true"], "contagion.chains"),
        ("contagion = 3", [], "contagion: should be a table"),
        ("", ["seed"], "expected KEY=VALUE"),
        ("[markets.DE]\nexchang = 'XETR'", [], "did you mean markets.DE.exchange?"),
        ("[markets.DE]\naliases = ['fr']\n[markets.FR]", [], "'FR' names both DE and FR"),
        ("[sources.a]\nretries = 1", [], "sources.a: needs either a folder or a url"),
        ("[sources.a]\nurl = 'file:///etc'", [], "sources.a.url"),
        ("", ["data.currency=dollar"], "data.currency"),
        ("seed = ", [], "not valid TOML"),
    ],
)
def test_bad_config_names_the_key(load, text, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text, *overrides)
