import io
import json
import os
import subprocess
import sys

import duckdb
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.desks import ODD_NAMES

SIGNALS = (
    "date market p_high effect loading integration normal_exposure loading_sd integration_sd "
    "own_risk"
)
COLUMNS = {
    "returns": "date market return",
    "signals": f"{SIGNALS} version",
    "history": SIGNALS,
    "forecasts": "date market level var es mark version",
    "parameters": "model parameter market mean sd q05 q95 rhat ess",
    "alerts": "id date rule market severity state value message mark version",
}


def test_tables_have_their_columns_in_every_format_empty_or_not(desk, closes):
    path = desk.folder / "out.parquet"
    for _ in range(2):
        for name, columns in COLUMNS.items():
            table = desk.table(name)
            assert list(table) == columns.split()
            assert json.loads(desk("export", name, "--format", "json").out) == table.to_dict(
                "records"
            )
            desk("export", name, "-o", path)
            parquet = duckdb.read_parquet(str(path))
            assert (parquet.columns, len(parquet)) == (columns.split(), len(table))
            assert {str(kind) for kind in parquet.types} <= {"DATE", "VARCHAR", "DOUBLE", "INTEGER"}
        desk.ingest(closes.iloc[:-2])
        desk("fit")

    forecasts, parameters = desk.table("forecasts"), desk.table("parameters")
    assert forecasts["level"].tolist() == [0.95, 0.975, 0.99] * 5
    assert forecasts.eval("0 < var < es").all()
    assert {"mu", "nu", "sd_slow", "sd_fast"} < set(parameters.query("market == ''")["parameter"])
    desk("fit", "--set", "contagion.spec=panel")
    papers = desk.table("parameters")
    assert set(papers.query("market == ''")["parameter"]) == {"mu", "phi", "sigma2", "ar", "nu"}
    assert len(papers) == 5 * 9 + 5 < len(parameters)


def test_a_short_fit_warns_and_its_json_is_strict(desk, closes):
    desk.ingest(closes)
    assert "not converged" in desk("fit", "--chains", 1, "--burn", 0, "--draws", 2).err
    assert "not converged" in desk("status").out
    assert json.loads(desk("export", "parameters", "--format", "json").out)[0]["rhat"] is None


def test_status_says_what_to_run(desk, closes):
    assert "ingest" in desk("status").out
    desk.ingest(closes)
    assert "spillwatch fit" in desk("status").out
    desk("fit", "--until", closes.index[-2].date())
    assert "spillwatch update" in desk("status").out


def test_odd_names_stay_text_and_metrics_match_the_tables(desk, closes):
    assert "spillwatch_converged" not in desk("metrics").out
    desk.ingest(closes.iloc[:-2].set_axis(ODD_NAMES, axis=1))
    printed = desk("fit").out + desk("status").out
    assert "[bold]two\\nlines\\x1b[2J" in printed
    assert "\x1b" not in printed
    assert set(desk.table("signals")["market"]) == {"'" + ODD_NAMES[0], *ODD_NAMES[1:]}

    samples = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(desk("metrics").out)
        for sample in family.samples
    }
    for row in json.loads(desk("export", "signals", "--format", "json").out):
        assert samples["spillwatch_p_high", row["market"]] == row["p_high"]
    for row in json.loads(desk("export", "forecasts", "--format", "json").out):
        assert samples["spillwatch_es_percent", str(row["level"]), row["market"]] == row["es"]
    alerts = json.loads(desk("export", "alerts", "--format", "json").out)
    assert ODD_NAMES[1] in {row["market"] for row in alerts}
    for row in alerts:
        labels = sorted(row[name] for name in ("market", "rule", "severity"))
        assert samples["spillwatch_alert_firing", *labels] == 1
    assert samples["spillwatch_published_timestamp_seconds",] == closes.index[-3].timestamp()


@pytest.mark.parametrize(
    ("arguments", "fragment"),
    [
        (["ingest", "{good}", "{folder}/absent.csv"], "absent.csv: no such file"),
        (["ingest", "{good}", "{bad}"], "bad.csv, line 2, market 'X'"),
        (["ingest", "{folder}"], "bad.csv, line 2"),
        (["ingest"], "name a file"),
        (["ingest", "{good}", "--scale", "decimal"], "--kind returns"),
        (["init", "{folder}/new", "--preset", "asia"], "choose from europe19"),
        (["init", "{folder}/new", "--set", "markets.DE.exchange=XETRA"], "did you mean XETR"),
        (["ingest", "{good}", "--until", "1990-01-01"], "nothing up to that date"),
        (["ingest", "{good}", "--set", "sede=1"], "unknown config key sede; did you mean seed?"),
        (["fit"], "no data yet"),
        (["update"], "no data yet"),
        (["export", "signal"], "no table 'signal'"),
        (["export", "signals", "-o", "{folder}/absent/out.csv"], "cannot be written"),
        (["export", "signals", "-o", "{folder}/spillwatch.duckdb"], "own files"),
        (["init", "{folder}"], "a workspace already"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_stores_nothing(desk, closes, arguments, fragment):
    good, bad = desk.folder / "good.csv", desk.folder / "bad.csv"
    closes.to_csv(good)
    bad.write_text("date,X\n2020-01-01,oops\n")
    outcome = desk(*(a.format(good=good, bad=bad, folder=desk.folder) for a in arguments), status=2)
    assert fragment in outcome.err
    assert (outcome.out, outcome.err.count("\n")) == ("", 1)
    assert desk.table("observations").empty


@pytest.mark.parametrize(
    ("cut", "fragment"),
    [
        (lambda closes: closes.iloc[:13], "too few days"),
        (lambda closes: closes.iloc[:, :2], "too few markets"),
        (
            lambda closes: closes.iloc[:, :3].assign(M03=7.0),
            "M03 is left out, as its returns never vary",
        ),
    ],
)
def test_too_little_to_fit(desk, closes, cut, fragment):
    desk.ingest(cut(closes))
    outcome = desk("fit", status=2)
    assert fragment in outcome.err
    assert outcome.err.count("\n") == 1
    assert desk.table("cycles").empty


def test_dry_run_and_until(desk, closes):
    assert "Would store 649 new" in desk.ingest(closes, "--dry-run").out
    assert desk.table("returns").empty
    desk.ingest(closes, "--until", closes.index[9].date())
    assert len(desk.table("returns")) == 9 * 5


def test_a_header_in_another_case_continues_the_stored_market(desk, closes):
    desk.ingest(closes.iloc[:10])
    desk.ingest(closes.iloc[10:].rename(columns=str.lower))
    assert set(desk.table("returns")["market"]) == set(closes)


def test_names_outside_the_locale_are_spelled_out(desk, closes):
    closes.set_axis(ODD_NAMES, axis=1).to_csv(desk.folder / "odd.csv")
    command = [sys.executable, "-m", "spillwatch", "-C", ".", "ingest", "odd.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"Z\xfcrich" in subprocess.check_output(command, cwd=desk.folder, env=environment)


def test_no_workspace(cli, tmp_path):
    assert "spillwatch init" in cli("-C", tmp_path, "status", status=2).err
    cli("init", tmp_path / "new", "--set", "contagion.chains=0", status=2)
    assert not list(tmp_path.iterdir())


def test_simulate_is_seeded(cli):
    first, again, other = (
        cli("simulate", "--markets", 3, "--days", 60, "--seed", s).out for s in (1, 1, 2)
    )
    assert first == again != other
    assert pd.read_csv(io.StringIO(first), index_col="date").shape == (60, 3)


def test_help_loads_no_heavy_library():
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    command = [sys.executable, "-m", "spillwatch", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert "typer" in loaded
    assert loaded.isdisjoint({"numba", "pandas", "duckdb"})
