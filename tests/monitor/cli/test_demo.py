import pytest

from spillwatch.monitor.intake.samples import dollar_rates

SHORTER = ["--set=contagion.chains=2", "--set=contagion.burn=800", "--set=contagion.draws=1200"]


def test_rates_are_dollars_a_unit():
    rates = dollar_rates().loc["2016-06-24"]
    assert rates["EUR"] == pytest.approx(1.1066)
    assert rates["GBP"] == pytest.approx(1.1066 / 0.8075)


def test_sterling_alerts_on_the_day_and_a_second_run_prints_the_same(cli, tmp_path):
    first = cli("demo", tmp_path, *SHORTER).out
    assert "] GBP on 2016-06-24" in first
    assert "2016-06-24,high_exposure,GBP" in cli("-C", tmp_path, "export", "alerts").out
    assert cli("demo", tmp_path).out == first


def test_the_demo_keeps_out_of_a_desks_workspace(cli, desk, closes):
    desk.ingest(closes)
    before = desk.dump("observations")
    assert "other data" in cli("demo", desk.folder, status=2).err
    assert desk.dump("observations") == before
