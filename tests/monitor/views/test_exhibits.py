"""The papers' tables and figures."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from spillwatch.estimators.contagion import paths
from spillwatch.monitor.registry import MODELS
from spillwatch.monitor.views import exhibits
from tests import browser as browsing
from tests.desks import QUICK, QUICK_MODELS, crashing_closes

EVERY = [(model, name) for model in MODELS for name in exhibits.of(model)]


def test_the_manual_lists_each_one():
    page = (Path(__file__).parents[3] / "docs/papers.md").read_text()
    assert set(re.findall(r"`paper (\w+) ([\w-]+)`", page)) == set(EVERY)


@pytest.mark.skipif(not browsing.CHROMIUM, reason="needs Debian's chromium")
def test_each_one_is_of_the_workspaces_data(desk, tmp_path, monkeypatch):
    def rows(model, name, *flags):
        desk("paper", model, name, "-o", tmp_path / "rows.csv", *flags)
        return pd.read_csv(io.StringIO((tmp_path / "rows.csv").read_text()))

    monkeypatch.setattr(paths, "ROUNDS", 8)
    closes = crashing_closes(560).iloc[:-5].rename(columns={"M02": "<i>two</i>"})
    desk.ingest(closes)
    for model, name in ("contagion", "figure-1"), ("regional", "table-5"):
        assert "published nothing yet" in desk("paper", model, name, status=2).err
    longer = QUICK_MODELS["synchronization"] | {"draws": 200, "markets": ["M01", "M03"]}
    desk.fit_all()
    desk.configure(synchronization=longer, contagion=QUICK | {"burn": 40, "draws": 40})
    desk("fit", "--model=synchronization", "--refit")
    assert "--kind indicator" in desk("paper", "integration", "figure-6", status=2).err
    desk.ingest(closes.iloc[::50, 1:3] * 0 + np.arange(12)[:, None], "--kind=indicator")
    found = {one: rows(*one) for one in EVERY}
    for (_, name), own in found.items():
        assert own.select_dtypes("number").notna().any(axis=1).all(), name
        if name.startswith("figure"):
            assert not (own["low"] > own["high"]).any(), name

    def means(model, name):
        return found[model, name].groupby(["panel", "series"])["value"].mean()

    returns = 100 * np.log(closes).diff()
    factor = found["contagion", "figure-1"].query("series == 'factor'")["value"].to_numpy()
    assert np.corrcoef(factor, returns.iloc[1:].mean(axis=1))[0, 1] > 0.9
    own = (
        returns.iloc[1:] - np.outer(factor, returns.iloc[1:].T @ factor / (factor @ factor))
    ).std()
    assert means("contagion", "figure-3").to_numpy() == approx(own.sort_index(), rel=0.35)
    correlations = means("contagion", "figure-4")
    assert correlations["Returns", "implied by the model"] == approx(
        correlations["Returns", "rolling"], abs=0.1
    )
    assert abs(correlations["Residuals", "mean"]) < 0.05
    days = found["contagion", "table-4"].set_index("market")["days over 50%"]
    assert days["(all markets)"] == (desk.table("history")["p_high"] > 0.5).sum()
    volatilities = means("synchronization", "figure-2")["M03"]
    assert volatilities["implied"] == approx(volatilities["realised"], rel=0.3)
    assert found["regional", "table-5"].shape == (5, 7)
    assert found["regional", "table-6"].shape == (12, 3)
    assert found["efficiency", "table-a-2"].set_index("degrees")["5.0%"][10] == approx(
        2.53, abs=0.01
    )
    assert set(found["integration", "figure-6"]["panel"]) == {"<i>two</i>", "M03"}

    assert set(rows("contagion", "figure-5", "--only=M03")["panel"]) == {"M03"}
    assert "geweke_p" in desk("paper", "contagion", "table-2").out
    assert "figure-6" in desk("paper", "integration").out
    for flags in (
        ["figure-9"],
        ["figure-2", "--only=XX"],
        ["figure-2", "-o", tmp_path / "one.png"],
        ["table-2", "-o", tmp_path / "one.html"],
    ):
        desk("paper", "contagion", *flags, status=2)
    desk("paper", "integration", "figure-6")
    page = desk.folder / "integration-figure-6.html"
    with browsing.chromium() as browser, browsing.opened(browser, page, charts=False) as shown:
        shown.wait_for_selector(".annotation-text")
        assert shown.locator(".annotation-text").all_text_contents() == ["<i>two</i>", "M03"]
