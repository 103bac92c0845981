"""A saved rule gives the fit's thresholds, holds no patient, and opens in later releases."""

import copy
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pytest

import sds_nb as sds
from sds_nb.analysis.command_line import main
from sds_nb.checks.messages import worded

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
REFERENCE = Path(__file__).with_name("reference")
ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
NUMBERS = ["estimate", "ci_low", "ci_high"]


@pytest.fixture(scope="module")
def table():
    table = pd.read_csv(Path(__file__).with_name("files") / "clean.csv")
    table["site"] = np.resize(["Köln", "York", "3"], len(table))
    table["id"] = [f"MRN-{k}" for k in range(len(table))]
    return table[["id", "pre", "post", "rating", "age", "sex", "site"]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"covariates": []},
        {"covariates": "cr(age, df=3, constraints='center') + poly(pre, 2) * sex", "intercept": False},
        {"impute": True, "missing": {"age": [60, 61]}, "reference": {"site": "York"}},
        {"reliability": 0.85, "method": "paper"},
        {"before": "post", "after": "pre", "higher_is_better": False, "covariates": ["age", "sex"]},
    ],
    ids=str,
)
def test_a_saved_rule_answers_as_its_fit_does(table, tmp_path, options):
    fit = sds.fit_table(table, **ROLES | options)
    rule = sds.load_rule(fit.rule().save(tmp_path / "rule.json"))
    new = table.iloc[:60, ::-1]
    expected = fit.imcid(new, interval="average", alpha=0.1)[NUMBERS]
    for each in (rule, pickle.loads(pickle.dumps(rule))):
        np.testing.assert_allclose(
            each.imcid(polars.from_pandas(new), alpha=0.1)[NUMBERS], expected, rtol=1e-9
        )
    change = np.linspace(-30, 30, 60)
    excess = change - fit.measured.imcid(new, interval="none")["estimate"]
    assert rule.predict(change, new).tolist() == list(
        excess * (1 if fit.settings["higher_is_better"] else -1) >= 0
    )


def test_a_rule_holds_no_patient_and_no_path_and_spares_the_input(table, tmp_path):
    table.to_csv(source := tmp_path / "secret.csv", index=False)
    rule = sds.fit_table(source, **ROLES).rule()
    text = rule.save(tmp_path / "rule.json").read_text(encoding="utf-8")
    assert "MRN" not in text and "secret" not in text and str(tmp_path) not in text
    assert len(text) < 4000
    with pytest.raises(sds.InputError, match="input file"):
        rule.save(source)


def test_rule_format_1_gives_the_numbers_that_it_was_saved_with():
    rule = sds.load_rule(REFERENCE / "rule_format_1.json")
    saved = json.loads((REFERENCE / "rule_format_1_results.json").read_text())
    np.testing.assert_allclose(rule.imcid(saved["patients"])[NUMBERS], saved["thresholds"], rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 99', "Upgrade sds_nb"),
        ('"sds_nb rule"', '"other"', "not a saved rule"),
        ('"errors"', '"other"', "lacks 'errors'"),
        ('"centres": [', '"centres": [1, ', "wrong length"),
        ("bs(_v0_, df=4)", "print(6 * 7)", "Unknown formula function"),
        (
            '"columns": ["age", "pre", "sex"], "offered"',
            '"columns": ["years", "pre", "sex"], "offered"',
            "disagree",
        ),
        ('["F", "M"]', '["M", "F"]', "does not give its terms"),
        ('"levels": {"sex": ["F", "M"]}', '"levels": null', "'levels' holds the wrong kind"),
        ('"tolerance": 8.00057e-08', '"tolerance": NaN', "'tolerance' holds the wrong kind"),
        ('"poly(_v1_, 2)": {', '"other": {', "lost what it learnt"),
        ("5, 6]", "5, 7]", "keeps a term"),
        ('"higher_is_better": true', '"higher_is_better": true, "higher_is_better": false', "given twice"),
    ],
)
def test_an_altered_rule_is_refused_and_runs_no_code(tmp_path, old, new, message):
    (path := tmp_path / "rule.json").write_text(
        (REFERENCE / "rule_format_1.json").read_text().replace(old, new)
    )
    with pytest.raises(sds.InputError, match=message):
        sds.load_rule(path)


def test_the_command_saves_and_applies_a_rule(table, tmp_path, capsys):
    table.to_csv(study := tmp_path / "study.csv", index=False)
    table.assign(post=table["post"].mask(table.index == 1)).to_csv(
        clinic := tmp_path / "clinic.csv", index=False
    )
    scores, rule = ["--before", "pre", "--after", "post"], str(tmp_path / "rule.json")
    assert (
        main(["analyse", str(study), *scores, "--anchor", "rating", "--improved", "1", "2", "--rule", rule])
        == 0
    )
    capsys.readouterr()
    assert main(["apply", rule, str(clinic), *scores, "--patient", "id", "--format", "json"]) == 0
    found, fit = pd.DataFrame(json.loads(capsys.readouterr().out)["patients"]), sds.fit_table(study, **ROLES)
    np.testing.assert_allclose(found[NUMBERS], fit.imcid(interval="average")[NUMBERS])
    expected = fit.predict(table["post"] - table["pre"], table).tolist()
    assert found["important"].tolist() == [expected[0], None, *expected[2:]]
    assert found["id"].tolist() == table["id"].tolist()
    assert main(["apply", rule, str(clinic), *scores]) == 0
    assert "95% interval" in capsys.readouterr().out


def reloaded(fit, tmp_path, **options):
    return sds.load_rule(fit.rule(**options).save(tmp_path / "rule.json"))


def with_cell(table, column, value, row=3):
    return table.assign(**{column: table[column].astype(object).mask(table.index == row, value)})


@pytest.mark.parametrize("missing", [999, {"post": [999], "pre": [999]}])
@pytest.mark.parametrize("column", ["pre", "post"])
def test_a_declared_code_in_a_new_patient_is_no_score(table, tmp_path, missing, column):
    coded = with_cell(table, column, 999)
    fit = sds.fit_table(coded, **ROLES, missing=missing)
    renamed = coded.rename(columns={"pre": "t0", "post": "t1"})
    found = reloaded(fit, tmp_path).apply(renamed, before="t0", after="t1")
    assert found["important"].isna().tolist() == (table.index == 3).tolist()
    others = table.drop(3)
    assert found["important"].drop(3).tolist() == fit.predict(others["post"] - others["pre"], others).tolist()


def test_a_code_for_all_columns_spares_a_change_that_was_computed(table):
    assert sds.fit_table(table, **ROLES, covariates=[], missing=-9).predict([-9]).tolist() == [False]
    given = table.assign(change=table["post"] - table["pre"])
    fit = sds.fit_table(given, change="change", anchor="rating", improved=[1, 2], covariates=[], missing=99)
    with pytest.raises(sds.InputError, match="missing-value code, at position 1"):
        fit.predict([5, 99])


def test_the_range_holds_for_new_patients(table, tmp_path):
    limits = (-30, 120)
    fit = sds.fit_table(table, **ROLES, score_range=limits)
    rule = reloaded(fit, tmp_path)
    for each in (fit, rule):
        with pytest.raises(sds.InputError, match=r"'pre' must lie between .* at index 3"):
            each.imcid(with_cell(table, "pre", 121))
        with pytest.raises(sds.InputError, match="'x_new' must lie between"):
            each.predict(943, table.iloc[0])
    with pytest.raises(sds.InputError) as caught:
        rule.apply(with_cell(table, "post", 777), before="pre", after="post")
    assert "in data row 4" in worded(caught.value, "command")
    assert "--missing post 777" in worded(caught.value, "command")
    found = rule.apply(with_cell(table, "post", 777), before="pre", after="post", missing={"post": 777})
    assert found["important"].isna().sum() == 1


def test_an_undeclared_code_is_doubted_even_in_one_patient(table, tmp_path):
    rule = reloaded(sds.fit_table(table, **ROLES), tmp_path)
    with pytest.warns(sds.SDSWarning, match="'age' has 999"):
        rule.imcid(with_cell(table, "age", 999).iloc[3])
    for rows in ([3], table.index):
        with pytest.warns(sds.SDSWarning, match="'post'"):
            rule.apply(with_cell(table, "post", -99).loc[rows], before="pre", after="post")
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The study's anchor")
        for size in (1, 2, 5, 30, 300):
            rule.apply(table[:size], before="pre", after="post")


@pytest.mark.parametrize(
    ("options", "quantity", "sign"),
    [
        ({"improved": None, "worsened": [4, 5]}, lambda t: t["post"] - t["pre"], -1),
        ({"measure": "percent"}, lambda t: 100 * (t["post"] - t["pre"]) / t["pre"], 1),
        ({"measure": "state"}, lambda t: t["post"], 1),
    ],
    ids=["worsening", "percent", "state"],
)
def test_a_rule_keeps_its_measure_and_its_side(table, tmp_path, options, quantity, sign):
    table = table.assign(pre=table["pre"] + 50, post=table["post"] + 50, gain=table["post"] - table["pre"])
    fit = sds.fit_table(table, **ROLES | options, covariates=["sex", "pre"])
    rule, x = reloaded(fit, tmp_path), quantity(table)
    moved = True if options.get("measure") == "state" else sign * x > 0
    assert (
        rule.predict(x, table).tolist()
        == ((sign * (x - fit.imcid(interval="none")["estimate"]) >= 0) & moved).tolist()
    )
    for scores in ({"after": "post"}, {"change": "gain"}):
        judged = rule.apply(table, before="pre", **scores)
        assert judged["important"].tolist() == ((sign * (x - judged["threshold"]) >= -1e-9) & moved).tolist()


def test_rule_format_2_gives_the_numbers_that_it_was_saved_with():
    saved = json.loads((REFERENCE / "rule_format_2_results.json").read_text())
    found = sds.load_rule(REFERENCE / "rule_format_2.json").apply(
        saved["patients"], before="pre", after="post"
    )
    np.testing.assert_allclose(
        found[[*NUMBERS, "important"]].astype(float), np.array(saved["results"], float)
    )


def places(node, path=()):
    """The path to every value in a JSON document."""
    for name in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield (*path, name)
        yield from places(node[name], (*path, name))


def edited(document, rng):
    """The document with one random edit, and the path to it."""
    document, by_field = copy.deepcopy(document), {}
    for path in places(document):  # so that the long lists of numbers do not take all the edits
        by_field.setdefault(tuple(step for step in path if isinstance(step, str))[:3], []).append(path)
    paths = list(by_field.values())[rng.integers(len(by_field))]
    *parents, last = path = paths[rng.integers(len(paths))]
    parent = document
    for step in parents:
        parent = parent[step]
    old = parent.pop(last)
    values = [None, "other", float("nan"), -1, 99, 0.5, True, [], {}, [old]]
    values += [old[::-1], old[1:], old + old[:1]] if isinstance(old, list) else []
    values += [dict(reversed(old.items()))] if isinstance(old, dict) else []
    if (k := rng.integers(len(values) + 2)) < len(values):
        parent.insert(last, values[k]) if isinstance(parent, list) else parent.update({last: values[k]})
    return document, path


# Without a checksum, one plausible value in place of another is simply another rule.
FREE_IN_FORMAT_1 = {"coefficients", "measured_coefficients", "errors", "higher_is_better", "tolerance"}
FREE_IN_FORMAT_1 |= {"fill", "state", "codes"}


@pytest.mark.parametrize(
    "name",
    [
        "rule_format_2.json",
        "rule_format_1.json",
        "7a156c8/rule_imputed.json",
        "7a156c8/rule_true_scores.json",
    ],
)
@pytest.mark.slow
def test_any_edit_gives_the_right_answer_or_one_clear_error(table, tmp_path, name):
    document, rng = json.loads((REFERENCE / name).read_text(encoding="utf-8")), np.random.default_rng(0)
    fields = document["covariates"]
    patients = {column: fields["levels"].get(column, [55, 60])[:2] for column in fields["columns"]}
    expected, outcomes = sds.load_rule(REFERENCE / name).imcid(patients)[NUMBERS], []
    for _ in range(250):
        changed, path = edited(document, rng)
        (tmp_path / "rule.json").write_text(json.dumps(changed, sort_keys=bool(rng.integers(2))))
        try:
            found = sds.load_rule(tmp_path / "rule.json").imcid(patients)[NUMBERS]
        except sds.InputError as error:
            outcomes.append("refused")
            assert "\n" not in str(error)
        else:
            outcomes.append("answered")
            assert found.notna().all(axis=None), path
            if document["format_version"] > 1 or not FREE_IN_FORMAT_1.intersection(path):
                np.testing.assert_allclose(found, expected, err_msg=str(path))
    assert {*outcomes} == {"refused", "answered"}
