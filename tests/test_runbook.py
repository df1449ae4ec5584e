"""Each of the runbook's recipes, run as it is printed, mends its slip."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.desks import calm_closes, one_close

TEXT = (Path(__file__).parents[1] / "docs" / "runbook.md").read_text()
RECIPES = dict(re.findall(r"### ([^\n]+)\n[^#]*?```sh\n(.*?)```", TEXT, re.S))
RIGHT = calm_closes()


def changed(factor, rows):
    closes = RIGHT.copy()
    closes.iloc[rows, 2] *= factor
    return closes


# The loads that follow the fit. Each is published.
SLIPS = {
    "A wrong close": [changed(0.9, -3)],
    "The wrong file, or the wrong market": [RIGHT, RIGHT[["M02"]].set_axis(["M03"], axis=1)],
    "A stray close": [RIGHT, one_close(RIGHT, "2025-12-27", "M03")],
    "A date in the future": [one_close(RIGHT, "2026-01-14", "M03"), RIGHT],
    "A split": [changed(0.5, slice(-3, None))],
    "A real move that is marked": [changed(0.85, slice(-3, None))],
    "A close that came late": [changed(float("nan"), -3), RIGHT],
    "The wrong positions": [RIGHT],
    "A market's name": [RIGHT],
}


def test_every_recipe_has_its_slip():
    assert RECIPES.keys() == SLIPS.keys()


@pytest.mark.parametrize("slip", SLIPS)
def test_the_recipe_mends_it(slip, fitted, cli, monkeypatch):
    monkeypatch.chdir(fitted.folder.parent)
    RIGHT.to_csv("right.csv")
    fitted.configure(books={"core": {"positions": {"M03": 1e6}}})
    for closes in SLIPS[slip]:
        fitted.ingest(closes, "--force")
        fitted("update")
    fitted.configure(books={"core": {"positions": {"M03": 2e6}}})
    for line in RECIPES[slip].splitlines():
        cli(*shlex.split(line, comments=True)[1:])

    returns = fitted.table("outcomes").replace("Austria", "M03").query("market == 'M03'")
    expected = SLIPS[slip][0] if "real" in slip else RIGHT
    assert returns["date"].tolist() == [str(day.date()) for day in RIGHT.index[-6:]]
    ratios = expected["M03"] / expected["M03"].shift()
    assert np.exp(returns["return"] / 100).tolist() == pytest.approx([*ratios[-6:]])
    assert "unconfirmed" not in set(fitted.table("forecasts")["mark"])
    assert "closes have changed" not in (status := fitted("status").out) and "held" not in status
    assert ("Austria" in status) == ("name" in slip)
    assert (2e6 in set(fitted.table("books")["gross"])) == ("positions" in slip or "future" in slip)
