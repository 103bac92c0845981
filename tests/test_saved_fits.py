"""A fit saved in any format version opens whole."""

import json
import pickle
import pickletools
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sds_nb as sds
from sds_nb.analysis import fitting
from sds_nb.analysis.command_line import main
from sds_nb.checks.messages import worded

# Simulated patients. The expected numbers are those of the release that wrote the files. The recommended
# tests have another version today, so for them `coef` shows that the patients and options are whole.
VERSION_1 = Path(__file__).with_name("reference") / "fit_format_1.pickle"
EXPECTED = json.loads(VERSION_1.with_name("format_1_results.json").read_text())


def opened(name):
    with pytest.warns(sds.SDSWarning, match="format 1.*was recomputed"):
        fit = pickle.loads(VERSION_1.with_name(name).read_bytes())
    assert "recomputed" in fit.warnings[-1] and fit.saved_results is None
    return fit


@pytest.fixture
def fit(tmp_path):
    sample = sds.Design(n=200, d=3, points=10).sample(seed=0)
    pd.DataFrame(sample.Z).add_prefix("z").assign(x=sample.x, y=sample.y).to_csv(
        tmp_path / "a.csv", index=False
    )
    return sds.fit_table(tmp_path / "a.csv", change="x", anchor="y")


def test_format_1_keeps_its_patients_options_and_encoding():
    fit = opened(VERSION_1.name)
    assert list(fit.summary().index) == ["intercept", "age", "pain", "bmi", "site[b]", "site[c]"]
    np.testing.assert_allclose(fit.coef, [-4.2158, -2.6945, -9.3774, -7.7719, 6.3695, 3.6324], atol=1e-3)
    patient = fit.imcid({"age": 0, "pain": 1, "bmi": 0, "site": "b"})
    assert patient["estimate"].iloc[0] == pytest.approx(fit.threshold_coef @ [1, 0, 1, 0, 1, 0])


def test_a_newer_format_asks_for_a_newer_package(fit, monkeypatch):
    with monkeypatch.context() as later_release:
        later_release.setattr(fitting, "_PICKLE_FORMAT", fitting._PICKLE_FORMAT + 1)
        saved = pickle.dumps(fit)
    with pytest.raises(sds.InputError, match="Upgrade sds_nb"):
        pickle.loads(saved)


@pytest.mark.parametrize("kind", ["formula", "imputed", "paper", "paper_fixed"])
def test_format_1_fits_open_whole(kind):
    fit = opened(f"fit_format_1_{kind}.pickle")
    expected = EXPECTED[kind]
    assert fit.n == expected["n"] and expected["settings"].items() <= fit.settings.items()
    assert list(fit.summary().index) == expected["terms"]
    # The default now fits interactions in a coding of its own, so we refit in the user's, as then.
    model = fit._model.refitted(replace(fit._model.options, method="paper"), None)
    np.testing.assert_allclose(model.penalised_coef, expected["coef"], atol=1e-3)
    if kind.startswith("paper"):
        np.testing.assert_allclose(fit.summary()["statistic"], expected["statistic"], atol=1e-3)
        assert fit.imcid(EXPECTED["patient"])["estimate"].iloc[0] == pytest.approx(
            expected["threshold"], abs=1e-3
        )
    threshold = fit.imcid(EXPECTED["patient"])["estimate"].iloc[0]
    assert threshold == pytest.approx(np.dot(expected["loadings"], fit.threshold_coef))


def test_a_format_1_classifier_gives_its_own_thresholds():
    classifier = pickle.loads(VERSION_1.with_name("classifier_format_1.pickle").read_bytes())
    expected = EXPECTED["classifier"]
    np.testing.assert_allclose(classifier.thresholds(pd.DataFrame(expected["X"])), expected["thresholds"])
    assert classifier.predict(pd.DataFrame(expected["X"])).tolist() == expected["predict"]


def test_a_fit_that_has_not_changed_opens_silently_and_holds_no_path_object(fit):
    saved = pickle.dumps(fit)
    assert not any("pathlib" in str(argument) for _, argument, _ in pickletools.genops(saved))
    with warnings.catch_warnings(action="error"):
        again = pickle.loads(saved)
    assert again.saved_results.attrs["version"] == sds.__version__
    np.testing.assert_allclose(again.saved_results["pvalue"], fit.summary()["pvalue"])
    with pytest.raises(sds.InputError):
        again.report(fit._model.cohort.origin.source)


def test_a_fit_says_when_a_later_procedure_gives_other_results(fit, monkeypatch):
    saved, options = pickle.dumps(fit), fitting._options
    monkeypatch.setattr(fitting, "_options", lambda settings: options(settings | {"bandwidth": 1.5}))
    with pytest.warns(sds.SDSWarning, match=rf"saved by sds_nb {sds.__version__}.*p-value of .* was"):
        again = pickle.loads(saved)
    np.testing.assert_allclose(again.saved_results["pvalue"], fit.summary()["pvalue"])
    assert not np.allclose(again.summary()["pvalue"], fit.summary()["pvalue"])


def test_a_format_1_fit_whose_path_python_3_13_pickled_opens():
    # The first address is that of such a fit's patients, which come before their file's path.
    program = """
import pathlib, pickle, sys, sds_nb
before = "pathlib._local" in sys.modules
sds_nb.fit, sds_nb.Fit
assert ("pathlib._local" in sys.modules) == before == (sys.version_info >= (3, 13))
saved = b"csds_nb.analysis.cohort\\nCohort\\n0cpathlib._local\\nPosixPath\\n(Vdata/a.csv\\ntR."
assert pickle.loads(saved) == pathlib.Path("data/a.csv")
"""
    subprocess.run([sys.executable, "-c", program], check=True)


RELEASES = ["7a156c8", "e612741"]
SAVED = {name: json.loads((VERSION_1.with_name(name) / "results.json").read_text()) for name in RELEASES}
KINDS = [(name, kind) for name in RELEASES for kind in SAVED[name] if kind not in ("patients", "classifier")]


def saved_file(release, name):
    return VERSION_1.with_name(release) / name


@pytest.mark.parametrize(("release", "kind"), KINDS)
def test_a_releases_fits_open_whole(release, kind):
    with warnings.catch_warnings(action="ignore", category=sds.SDSWarning):
        fit = pickle.loads(saved_file(release, f"fit_{kind}.pickle").read_bytes())
        summary = fit.summary()
        patients = fit.imcid(pd.DataFrame(SAVED[release]["patients"][:1]), interval="none")
    expected = SAVED[release][kind]
    settings, terms = dict(expected["settings"]), expected["terms"]
    if (release, kind) == ("e612741", "imputed"):  # its term for being missing has gone
        settings["unpenalized"], terms = [], [term for term in terms if term != "bmi[missing]"]
    assert fit.n == expected["n"] and settings.items() <= fit.settings.items()
    assert list(summary.index) == terms and list(fit.saved_results.index) == expected["terms"]
    np.testing.assert_allclose(fit.saved_results["pvalue"], expected["pvalue"])
    if not np.allclose(summary["pvalue"], fit.saved_results["pvalue"][terms], atol=2e-4):
        assert kind != "paper" and any("gave other results" in text for text in fit.warnings)
    assert np.isfinite(patients["estimate"]).all()


@pytest.mark.filterwarnings("ignore:Imputed values")
@pytest.mark.parametrize(("release", "kind"), KINDS)
def test_a_releases_rules_give_their_own_thresholds(release, kind):
    rule = sds.load_rule(saved_file(release, f"rule_{kind}.json"))
    patients, saved = pd.DataFrame(SAVED[release]["patients"]), SAVED[release][kind]
    expected = pd.DataFrame(saved["rule"])
    np.testing.assert_allclose(rule.imcid(patients)[expected.columns], expected)
    assert rule.predict([8, 8], patients).tolist() == saved["predict"]
    if "important" in saved:
        assert rule.apply(patients, before="pre", after="post")["important"].tolist() == saved["important"]


def test_a_pickled_rule_gives_its_own_thresholds():
    rule, saved = pickle.loads(saved_file("e612741", "rule_imputed.pickle").read_bytes()), SAVED["e612741"]
    threshold = rule.imcid(saved["patients"][0])["estimate"].iloc[0]
    assert threshold == pytest.approx(saved["imputed"]["rule"]["estimate"][0])


def test_a_releases_plan_gives_its_own_results(capsys):
    assert main(["plan", str(saved_file("e612741", "plan.toml")), "--format", "json"]) == 0
    now = pd.DataFrame(json.loads(capsys.readouterr().out)["comparison"])
    then = pd.DataFrame(json.loads(saved_file("e612741", "plan_output.json").read_text())["comparison"])
    kept = ["scale", "anchor", "level", "patients", "share", "method", "estimate", "ci_low", "ci_high"]
    pd.testing.assert_frame_equal(now[kept], then[kept])


@pytest.mark.parametrize("release", RELEASES)
def test_a_releases_classifier_gives_its_own_thresholds(release):
    classifier = pickle.loads(saved_file(release, "classifier.pickle").read_bytes())
    expected = SAVED[release]["classifier"]
    np.testing.assert_allclose(classifier.thresholds(pd.DataFrame(expected["X"])), expected["thresholds"])
    assert classifier.predict(pd.DataFrame(expected["X"])).tolist() == expected["predict"]


def test_format_2_opens_whole_with_its_saved_results():
    with warnings.catch_warnings(action="ignore", category=sds.SDSWarning):
        fit = pickle.loads(VERSION_1.with_name("fit_format_2.pickle").read_bytes())
    assert (fit.n, fit.settings["reliability"], fit.references) == (300, 0.9, {"sex": "M"})
    assert fit.saved_results.attrs["version"] == "0.2.0"
    differs = not np.allclose(fit.saved_results["pvalue"], fit.summary()["pvalue"], atol=1e-4)
    assert differs == any("gave other results" in text for text in fit.warnings)
    assert np.isfinite(fit.imcid({"age": 60, "pre": 40, "sex": "F"}, interval="average")["ci_low"]).all()


def test_format_3_opens_whole_with_its_options_and_the_fields_of_its_warnings():
    with warnings.catch_warnings(action="ignore", category=sds.SDSWarning):
        fit = pickle.loads(VERSION_1.with_name("fit_format_3.pickle").read_bytes())
    assert (fit.n, fit.settings["impute"], fit.saved_results.attrs["version"]) == (297, True, "0.3.0")
    assert fit.completion().loc["all", "lost"] == 3 and fit._model.cohort.scores.score_range == (0, 120)
    assert any("--missing post 0" in worded(text, "command") for text in fit.warnings)
    assert any("gave other results" in text for text in fit.warnings)
    assert [term for term in fit.saved_results.index if "[missing]" not in term] == list(fit.coef.index)


def test_format_4_opens_whole_with_its_clusters_and_imputation():
    with warnings.catch_warnings(action="ignore", category=sds.SDSWarning):
        fit = pickle.loads(VERSION_1.with_name("fit_format_4.pickle").read_bytes())
    assert (fit.n, fit.settings["impute"], fit.saved_results.attrs["version"]) == (240, True, "0.4.0")
    assert list(fit.saved_results.index) == list(fit.coef.index)
    assert len(np.unique(fit._model.cohort.clusters)) == 24


@pytest.mark.filterwarnings("ignore:Imputed values")
def test_rule_format_3_gives_the_numbers_that_it_was_saved_with():
    saved = json.loads(VERSION_1.with_name("rule_format_3_results.json").read_text())
    rule = sds.load_rule(VERSION_1.with_name("rule_format_3.json"))
    found = rule.apply(pd.DataFrame(saved["patients"]), before="pre", after="post")
    np.testing.assert_allclose(found[["estimate", "threshold", "important"]].astype(float), saved["results"])
