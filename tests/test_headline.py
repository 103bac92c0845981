"""The MCID to quote when no reliability is known, and how far it says that it can be trusted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shortcuts import headline_of
from test_contract import run, web_text

import sds_nb as sds
from sds_nb.cohort.inputs import cohort_from_table

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
FILES = Path(__file__).with_name("files")
ROLES = {"before": "before", "after": "after", "anchor": "rating", "improved": [5, 6, 7], "covariates": []}


def simulated(seed=0, **design):
    return sds.Questionnaire(**design).sample(seed).table[["before", "after", "rating", "arm"]]


def test_the_estimate_is_that_of_the_supposed_reliability_and_the_interval_pays_for_it():
    patients = simulated(n=1000, improved=0.8)
    supposed, known = (sds.fit_table(patients, **ROLES, reliability=each).headline() for each in (None, 0.8))
    assert supposed.estimate == pytest.approx(known.estimate) and supposed.status == "ready"
    assert (
        "supposing that the score's reliability was 0.8" in supposed.sentence
        and "suppos" not in known.sentence
    )
    narrowing = 1 - (known.ci_high - known.ci_low) / (supposed.ci_high - supposed.ci_low)
    assert narrowing > 0.3 and f"by about {round(20 * narrowing) * 5}%" in supposed.note


@pytest.mark.slow
def test_the_interval_holds_the_truth_when_most_improve():
    cohorts = [cohort_from_table(simulated(seed, n=250, improved=0.8), **ROLES) for seed in range(40)]
    found = [headline_of(cohort, resamples=100) for cohort in cohorts]
    assert sum(each.ci_low < 8 < each.ci_high for each in found) >= 36
    assert abs(np.mean([each.estimate for each in found]) - 8) < 1


@pytest.mark.parametrize(("measure", "status"), [("change", "ready"), ("percent", "provisional")])
def test_without_true_scores_the_anchors_reliability_is_supposed(measure, status):
    patients = simulated(n=600, improved=0.7).query("before > 8").eval("change = after - before")
    roles = ROLES | ({"before": None, "after": None, "change": "change"} if measure == "change" else {})
    fit = sds.fit_table(patients, **roles, measure=measure)
    supposed, known = fit.headline(), fit.headline(0.5)
    assert (supposed.status, known.status) == (status, "ready")
    assert supposed.estimate == known.estimate == fit.mcid_table()["estimate"][supposed.method]
    assert supposed.ci_low < known.ci_low < known.ci_high < supposed.ci_high


@pytest.mark.slow
def test_a_doubt_about_the_scores_makes_it_provisional_everywhere(tmp_path):
    roles = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2], "covariates": []}
    doubted, mended = (
        sds.fit_table(FILES / "zero_total.csv", **roles, missing=each) for each in (None, {"post": 0})
    )
    assert (doubted.headline().status, mended.headline().status) == ("provisional", "ready")
    assert doubted.headline().sentence.startswith(
        "This result is provisional: a warning casts doubt on the scores"
    )
    assert "Quote this one" not in " ".join(repr(doubted).split()) and "Quote this one" in " ".join(
        repr(mended).split()
    )
    page = doubted.report(tmp_path / "a.html")
    assert "to quote" not in web_text(page) and "points</strong>" not in page.read_text(encoding="utf-8")
    merged = sds.compare({("pain", "a", "minimal"): doubted, ("pain", "b", "minimal"): mended})["note"].iloc[
        -1
    ]
    assert (
        "provisional: a warning casts doubt on the scores (a)" in merged
        and "for the interval) (a, b)" in merged
    )


def test_a_doubt_about_a_covariate_does_not():
    patients = simulated().assign(age=np.r_[4500, np.resize(np.arange(40, 80), 299)])
    fit = sds.fit_table(patients, **ROLES | {"covariates": ["age"]})
    assert any("'age'" in text for text in fit.warnings) and fit.headline().status == "ready"


@pytest.mark.slow
def test_a_cut_that_establishes_no_mcid_shows_the_stricter_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulated(threshold=0).to_csv("study.csv", index=False)
    found, stricter = (
        sds.fit_table("study.csv", **ROLES | {"improved": each}).headline() for each in ([5, 6, 7], [6, 7])
    )
    assert found.status == "provisional" and "establishes no MCID" in found.sentence
    assert found.sentence.endswith(
        f"{stricter.estimate:.1f} points (95% CI {stricter.ci_low:.1f} to {stricter.ci_high:.1f})."
    )
    flags = "--before before --after after --anchor rating --improved 5 6 7 --covariates --responders arm"
    printed = run(capsys, "analyse", "study.csv", *flags.split(), "--report", "a.html", "--report", "a.docx")
    assert printed.count("\nAt ") == 1 and "At each patient's own threshold" in printed
    assert Path("a.html").exists() and Path("a.docx").exists()


def test_more_uncertainty_never_improves_the_anchors_grade():
    order, patients = ["weak", "doubtful", "borderline", "credible"], simulated(n=2000, present_state=0.7)
    few = pd.concat([patients[:100]] * 20, ignore_index=True).assign(person=np.arange(2000) % 100)
    naive, clustered = (sds.fit_table(few, **ROLES, cluster=each).anchor_check() for each in (None, "person"))
    assert order.index(clustered.grade) <= order.index(naive.grade)
    check = sds.fit_table(simulated(n=2000, slope=-0.7, anchor_reliability=0.8), **ROLES).anchor_check()
    assert check.grade == "credible" and "truly depends on the baseline" in check.verdict
