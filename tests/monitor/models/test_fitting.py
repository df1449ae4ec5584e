"""How long ``fit`` runs, resuming it, and refusing what is too large."""

import pytest

from spillwatch.estimators import fitting as rounds
from spillwatch.estimators import population
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.monitor.models import fitting
from spillwatch.monitor.models.contagion.settings import Contagion
from tests.desks import QUICK_MODELS, crashing_closes, day

AUTO = "--set=contagion.draws=auto"


def test_a_fit_runs_until_its_diagnostics_pass(desk, closes):
    desk.ingest(closes)
    assert "It stopped when its diagnostics passed" in desk("fit", AUTO).out
    table = desk.table("parameters")
    assert table["rhat"].max() <= 1.01 and table["ess"].min() >= 400
    assert "has no unfinished fit" in desk("fit", "--resume", status=2).err


def test_a_refit_starts_warm_unless_the_returns_have_changed(desk, closes):
    flags, warm = (AUTO, "--set=contagion.precise=false"), "started from the last posterior"
    desk.ingest(closes.iloc[:-4])
    desk("fit", *flags, "--until", day(closes, -6))
    desk("update")
    outcome = desk("fit", *flags, "--refit").out
    assert warm in outcome and "diagnostics passed" in outcome
    assert warm not in desk("fit", *flags).out
    desk.ingest(closes.iloc[[50]] * 1.001)
    assert warm not in desk("fit", *flags, "--refit").out


def test_a_fit_that_ran_out_of_time_says_so_and_resumes_behind_later_days(desk, closes):
    desk.ingest(closes)
    outcome = desk("fit", AUTO, "--time-budget", 0.001, "--until", day(closes, -6))
    assert "time budget of 0.001 s, after 100 sweeps" in outcome.out and "--resume" in outcome.out
    desk("update", "--until", day(closes, -4))
    published = desk.dump("signals", "forecasts")
    assert (
        "has chains = 2; resume it with that"
        in desk("fit", "--resume", "--chains", 3, status=2).err
    )
    assert "leave out --until" in desk("fit", "--resume", "--refit", status=2).err

    outcome = desk("fit", AUTO, "--resume")
    assert "diagnostics passed" in outcome.out and "burn-in" not in outcome.err
    assert desk.dump("signals", "forecasts") == published and not [*desk.folder.glob("*.npz")]
    assert desk.table("history")["date"].max() == day(closes, -4)


def test_an_interrupted_fit_resumes_to_the_same_numbers(new_desk, closes, monkeypatch):
    whole, parted, run = new_desk("whole"), new_desk("parted"), ColdFit.run
    for desk in whole, parted:
        desk.ingest(closes)

    def interrupted(self, sweeps, tick):
        if self.sweeps:
            raise OSError("interrupted")
        run(self, sweeps, tick)

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "SAVE_EVERY", 0)
        patch.setattr(ColdFit, "run", interrupted)
        parted("fit", "--draws", 2500, status=1)
    assert parted.table("signals").empty
    assert "the 2,500 sweeps a chain" in parted("fit", "--draws", 2500, "--resume").out
    whole("fit", "--draws", 2500)
    assert parted.dump() == whole.dump()


@pytest.mark.parametrize("model", ["integration", "synchronization", "regional"])
def test_a_weekly_models_fit_resumes_too(new_desk, model, monkeypatch):
    """In three rounds. Synchronization is stopped in the second of its pairs."""
    whole, parted, run, done = new_desk("whole"), new_desk("parted"), population.ColdFit.run, []
    for desk in whole, parted:
        desk.configure(**{model: QUICK_MODELS[model]})
        desk.ingest(crashing_closes(560).iloc[:, :3])
    monkeypatch.setattr(rounds, "_SHORTEST_ROUND", 10)
    monkeypatch.setattr(fitting, "SAVE_EVERY", 0)
    stop = 4 if model == "synchronization" else 1

    def counted(self, sweeps, tick):
        done.append(sweeps)
        if len(done) == stop + 1:
            raise OSError("interrupted")
        run(self, sweeps, tick)

    monkeypatch.setattr(population.ColdFit, "run", counted)
    parted("fit", "--model", model, status=1)
    assert parted.table("measures").empty
    assert (
        "resume it with that"
        in parted("fit", "--model", model, "--resume", "--chains", 3, status=2).err
    )
    parted("fit", "--model", model, "--resume")
    assert len(done) == stop + 3 and not [*parted.folder.glob("*.npz")]
    whole("fit", "--model", model)
    assert parted.dump("measures", "parameters") == whole.dump("measures", "parameters")


def test_chains_that_never_agree_give_up(desk, closes, monkeypatch):
    monkeypatch.setattr(Contagion, "most_sweeps", 3000)
    monkeypatch.setattr(ColdFit, "converged", False)
    desk.ingest(closes)
    assert "its limit of sweeps, after 3,000" in desk("fit", AUTO).out


@pytest.mark.parametrize("command", ["fit", "update"])
def test_a_job_too_large_for_the_memory_is_refused(fitted, closes, command, monkeypatch):
    monkeypatch.setattr("psutil.Process.rlimit", lambda *_: (10**9, 10**9))
    fitted.ingest(closes)
    before, outcome = fitted.dump(), fitted(command, "--set=contagion.particles=65536", status=2)
    assert "need about" in outcome.err and "there is 1.0 GB" in outcome.err
    assert fitted.dump() == before


@pytest.mark.parametrize("value", ["0", "1.5", "true", "many"])
def test_bad_draws(desk, value):
    error = desk("fit", f"--set=contagion.draws={value}", status=2).err
    assert 'contagion.draws: should be a whole number from 1 up, or "auto"' in error
