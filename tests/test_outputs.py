"""Simulated cases in which one output could disagree with another, or name a patient."""

import json
import re
import shlex
from dataclasses import replace

import docx
import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from test_contract import run, web_text

import sds_nb as sds
from sds_nb.analysis import findings, plots
from sds_nb.analysis.model import accuracy, refits
from sds_nb.analysis.model.fitted import FittedModel, model_of
from sds_nb.analysis.model.responders import Trial
from sds_nb.method.inference.pooling import pool_thresholds
from sds_nb.method.recommended.lapses import Lapses
from sds_nb.method.thresholds.posterior import Thresholds

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
ROLES = {"before": "pre", "after": "post", "anchor": "better"}
FLAGS = ["--before", "pre", "--after", "post", "--anchor", "better"]


def study(n=300, slope=0.0, threshold=7, noise=3, seed=0):
    rng = np.random.default_rng(seed)
    pre, age = rng.normal(50, 9, n).round(), rng.integers(40, 81, n)
    gain = rng.normal(threshold + 2, 9, n).round()
    better = gain + rng.logistic(0, noise, n) > threshold + slope * (pre - 50)
    table = pd.DataFrame({"pre": pre, "post": pre + gain, "better": better * 1, "age": age})
    return table.assign(site=np.resize(["east", "north", "west"], n))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_fall_is_never_important_whatever_the_threshold():
    table = study(slope=-0.8, threshold=0)
    fit = sds.fit_table(table, **ROLES, covariates=["pre"])
    patient = pd.DataFrame({"pre": [65] * 3, "post": [64, 65, 66]})
    judged = fit.rule().apply(patient, before="pre", after="post")
    assert (judged["threshold"] < -5).all()
    assert judged["important"].tolist() == fit.predict([-1, 0, 1], patient).tolist() == [False, False, True]


def test_one_cut_off_serves_everybody_if_cross_validation_favours_it(monkeypatch):
    table = study(slope=-0.8)
    assert sds.fit_table(table, **ROLES, covariates=["pre"]).rule().apply(table)["threshold"].nunique() > 20
    calls = accuracy._held_out_calls
    monkeypatch.setattr(accuracy, "_held_out_calls", lambda *given: calls(*given)[::-1])
    fit = sds.fit_table(table, **ROLES, covariates=["pre"])
    (threshold,) = fit.rule().apply(table)["threshold"].unique()
    page = web_text(fit.report("report.html"))
    assert f"A rise of {threshold:g} points or more" in page and "one cut-off did better" in page


def test_the_named_baseline_beats_a_column_with_the_studys_name():
    rule = sds.fit_table(study(slope=-0.8), **ROLES, covariates=["pre"]).rule()
    later = pd.DataFrame({"m6": [58], "m12": [66]})
    alone, beside = (rule.apply(each, before="m6", after="m12") for each in (later, later.assign(PRE=40)))
    pd.testing.assert_frame_equal(alone, beside)
    assert alone["estimate"][0] == rule.imcid({"pre": 58})["estimate"].iloc[0]


def test_a_long_fit_does_not_take_the_later_score_for_the_baseline():
    wide = study(slope=-0.8).rename_axis("id").reset_index()
    visits = [wide.assign(visit=0, score=wide["pre"], better=None), wide.assign(visit=1, score=wide["post"])]
    long = pd.concat(visits, ignore_index=True)[["id", "visit", "score", "better"]]
    fit = sds.fit_table(long, patient="id", visit="visit", score="score", visits=(0, 1), anchor="better")
    judged = fit.rule().apply(pd.DataFrame({"first": [40], "score": [60]}), before="first", after="score")
    assert judged["estimate"][0] == pytest.approx(fit.imcid({"score": 40})["estimate"].iloc[0])
    assert "score at follow-up minus its baseline" in web_text(fit.report("report.html"))


def test_new_patients_may_bring_the_items_of_their_baseline():
    sample = sds.Questionnaire(n=300).sample(0)
    columns = [*sample.items[0], *sample.items[1], "improved"]
    fit = sds.fit_table(sample.table[columns], items=sample.items, anchor="improved")
    new, fitted = (fit.imcid(each, interval="none")["estimate"] for each in (sample.table[columns], None))
    np.testing.assert_allclose(new, fitted)


def test_apply_repeats_a_doubt_about_the_anchor():
    table = study(noise=40)
    path = sds.fit_table(table, **ROLES, covariates=[]).rule().save("rule.json")
    with pytest.warns(sds.SDSWarning, match="anchor was too weak"):
        judged = sds.load_rule(path).apply(table, before="pre", after="post")
    assert judged["note"].str.contains("too weak").all()


def test_a_misspelt_level_is_not_taken_for_a_withheld_one():
    table = study()
    table.loc[:2, "site"] = "zqx"
    rule = sds.fit_table(table, **ROLES, covariates=["site"]).rule()
    with pytest.warns(sds.SDSWarning, match="no such level in 'site'"):
        found = rule.apply(pd.DataFrame({"site": ["zqx", "wset", "west"]}))
    assert found["estimate"].isna().tolist() == [False, True, False]


@pytest.mark.slow
def test_no_result_depends_on_where_a_column_stands():
    table = study(200).assign(post=lambda rows: rows["post"].mask(rows.index % 7 == 0))
    noise = pd.DataFrame(np.random.default_rng(1).integers(2, size=(200, 320))).add_prefix("q")
    tables = [
        sds.fit_table(pd.concat(parts, axis=1), **ROLES, exclude=["site"]).responders(
            "site", threshold=7, missing="non-responder"
        )
        for parts in ([table, noise], [noise, table])
    ]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["patients"].sum() == 200


def test_patients_are_counted_once_however_many_rows_they_have():
    table = study().assign(patient_id=np.arange(300) // 3)
    table.loc[[0, 1, 2, 3, 6], "post"] = np.nan
    fit = sds.fit_table(table, **ROLES, covariates=[], cluster="patient_id")
    assert fit.completion().loc["all", ["patients", "analysed", "lost", "rows"]].tolist() == [100, 99, 1, 295]
    assert (
        f"295 assessments of 99 patients ({table.dropna()['better'].mean():.0%} improved)"
        in fit.headline().sentence
    )


def test_the_sentence_gives_the_share_who_improved():
    table = study(threshold=7).query("better == 1 or index % 2 == 0")
    sentence = sds.fit_table(table, **ROLES, covariates=[]).headline().sentence
    assert table["better"].mean() > 0.65 and f"of whom {table['better'].mean():.0%} improved" in sentence


def test_one_patients_level_is_rare_in_any_number_of_rows():
    table = study().assign(patient_id=np.arange(300) // 6, hospital=np.arange(300) // 12)
    table["site"] = np.where(
        table["patient_id"] == 0, "zqx", np.where(table["patient_id"] % 2, "east", "west")
    )
    fit = sds.fit_table(table, **ROLES, covariates=["site"], cluster="hospital")
    assert "site[zqx]" in fit.summary().index and "site[zqx]" not in fit.rule().coef


@pytest.mark.slow
@pytest.mark.parametrize("covariates", [["site"], ["age"]])
def test_the_user_may_name_a_rare_level_that_the_outputs_withhold(covariates, capsys):
    table = study()
    table.loc[:2, "site"] = "zqx"
    table.to_csv("study.csv", index=False)
    flags = [*FLAGS, "--covariates", *covariates, "--format", "json", "--report", "a.html"]
    asked = [["--responders", "site", "--reference", "site", "zqx"]]
    asked += [["--robustness", "site[zqx]"]] * (covariates == ["site"])
    for more in asked:
        saved = run(capsys, "analyse", "study.csv", *flags, *more)
        assert "zqx" not in saved + web_text("a.html") and "rare level" in saved


def test_a_group_of_three_gets_no_curve():
    table = study()
    table.loc[:2, "site"] = "zqx"
    whole = findings.Findings(
        model_of(sds.fit_table(table, **ROLES, covariates=[])), findings.Asked(trial=Trial("site"))
    )
    shared = whole.to_share(False)
    assert {*shared.responder_curve.index.levels[1]} >= {"west - east"}
    assert not shared.responder_curve.index.get_level_values(1).str.contains("rare").any()
    curves = [
        len(plots.draw_cumulative(each.cohort, None, "site", {}, fewest=each.fewest).lines)
        for each in (whole, shared)
    ]
    assert curves == [4, 3]


@pytest.mark.slow
def test_a_plan_names_no_rare_level(capsys):
    table = study()
    table.loc[0, "site"] = "zqx"
    table.to_csv("study.csv", index=False)
    plan = """format = 1
    data = "study.csv"
    options.covariates = "site*age"
    scales.knee = { before = "pre", after = "post" }
    anchors.better = { anchor = "better", levels.minimal = [1] }"""
    with open("plan.toml", "w", encoding="utf-8") as file:
        file.write(plan)
    shared = run(capsys, "plan", "plan.toml", "--format", "json", "--report", "a.html")
    assert "zqx" not in shared + web_text("a.html") and "rare level 1" in shared
    assert "zqx" in run(capsys, "plan", "plan.toml", "--format", "json", "--identifiable")


@pytest.mark.slow
def test_a_report_looks_up_its_labels_and_prints_a_command_that_runs(capsys):
    study(slope=-0.8).to_csv("study.csv", index=False)
    fit = sds.fit_table("study.csv", **ROLES, covariates=["age", "pre"])
    with pytest.warns(sds.SDSWarning, match="Did you mean 'site'"):
        page = web_text(fit.report("a.html", threshold=8, labels={"AGE": "Years lived", "stie": "Site"}))
    estimate, low, high = 10 * fit.summary().loc["age", ["estimate", "ci_low", "ci_high"]]
    assert f"Years lived (per 10) {estimate:z.1f} {low:z.1f} to {high:z.1f}" in page
    run(capsys, *shlex.split(re.search(r"sds-nb (analyse.*) Python:", page)[1]))
    assert web_text("a.html") == page


@pytest.mark.slow
def test_word_repeats_each_tables_heading_on_a_new_page():
    tables = docx.Document(sds.fit_table(study(), **ROLES, covariates=[]).report("a.docx")).tables
    assert tables and all(table.rows[0]._tr.xpath("w:trPr/w:tblHeader") for table in tables)


def test_the_lapses_shift_gives_the_odds_that_it_promises():
    lapses = Lapses(rate=0.4, odds=3, tilt=0.01)
    assert logit(lapses.chance(np.zeros(1)))[0] == pytest.approx(np.log(3) + 0.01, abs=1e-5)


def test_pooled_thresholds_are_bounded_only_if_every_tables_are():
    found = Thresholds(np.zeros(1), np.zeros(1), np.ones((1, 1)), np.zeros(1), bounded=True)
    assert pool_thresholds([found, found]).bounded
    assert not pool_thresholds([found, replace(found, bounded=False)]).bounded


def test_a_change_that_is_called_something_else_earns_a_warning():
    with pytest.warns(sds.SDSWarning, match="taken to hold the final score itself"):
        sds.fit_table(
            study().eval("gain = post - pre"), change="gain", anchor="better", covariates=[], measure="state"
        )


@pytest.mark.slow
def test_nothing_is_computed_twice(monkeypatch, capsys):
    calls = []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, **more: calls.append(name) or original(*given, **more)
        )

    for owner, name in [
        (findings, "estimate_all"),
        (accuracy, "_held_out_calls"),
        (refits, "_curves"),
        (FittedModel, "stepped_down"),
    ]:
        count(owner, name)
    study(slope=-0.8).to_csv("study.csv", index=False)
    more = "--report a.html --rule a.json --robustness --mcid-table --headline --adjust stepdown"
    assert "Each finding" in run(capsys, "analyse", "study.csv", *FLAGS, *more.split())
    assert sorted(calls) == ["_curves", "_held_out_calls", "estimate_all", "stepped_down"]
    with open("a.json", encoding="utf-8") as file:
        assert json.load(file)["common_threshold"] is None
