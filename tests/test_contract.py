"""Every output of one analysis says the same. The simulated analyses cover each pair of options."""

import html
import json
import re
import shlex
from itertools import combinations, product
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import sds_nb as sds
from sds_nb.analysis.command_line import main
from sds_nb.checks.options import as_flags

pytestmark = [pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning"), pytest.mark.slow]
CHOICES = {
    "measure": ["change", "percent", "state"],
    "higher_is_better": [True, False],
    "weights": ["youden", "equal"],
    "reliability": [None, 0.9],
    "cluster": [None, "hospital"],
    "impute": [False, "single"],
    "slope": [0, 0.6],
    "trial": ["default", "fixed", "strict"],
}


def every_pair():
    """Few analyses, in which any two choices that can go together do."""
    cases = [dict(zip(CHOICES, values, strict=True)) for values in product(*CHOICES.values())]
    cases = [case for case in cases if case["reliability"] is None or case["measure"] == "change"]
    np.random.default_rng(0).shuffle(cases)
    wanted, chosen = {pair for case in cases for pair in combinations(case.items(), 2)}, []
    while wanted:
        chosen.append(max(cases, key=lambda case: len(wanted & {*combinations(case.items(), 2)})))
        wanted -= {*combinations(chosen[-1].items(), 2)}
    return chosen


def patients(case, seed, n=260):
    rng, sign = np.random.default_rng(seed), 1 if case["higher_is_better"] else -1
    age, pre, treated = rng.integers(40, 81, n), rng.normal(50, 9, n).round(), rng.random(n) < 0.5
    post = (pre + sign * (rng.normal(6, 9, n) + 4 * treated)).round()
    gain = sign * (post - 50 if case["measure"] == "state" else post - pre)
    better = gain - case["slope"] * (age - 60) + rng.logistic(0, 3, n) > 7
    table = pd.DataFrame({"pre": pre, "post": post, "better": better * 1, "age": age * 1.0})
    table["arm"], table["hospital"] = np.where(treated, "drug", "placebo"), rng.integers(40, size=n)
    table["job"] = rng.choice(["desk", "manual"], n)
    table.loc[:1, "job"], table.loc[2:9, "post"], table.loc[10:17, "age"] = "zqx diver", np.nan, np.nan
    return table


def run(capsys, *words):
    assert main(list(map(str, words))) == 0, capsys.readouterr().err
    return capsys.readouterr().out


def plain(text):
    return " ".join(text.replace("−", "-").split())


def web_text(path):
    page = re.sub(r"(?s)<(style|script).*?</\1>", "", Path(path).read_text(encoding="utf-8"))
    return plain(html.unescape(re.sub(r"<[^>]*>", " ", page)))


def word_text(path):
    return plain(" ".join(each.text or "" for each in docx.Document(path).element.xpath("//w:t")))


def numbers(rows, columns=("estimate", "ci_low", "ci_high")):
    return pd.DataFrame(rows)[list(columns)].astype(float).replace([np.inf, -np.inf], np.nan).to_numpy()


@pytest.mark.parametrize("case", every_pair(), ids=lambda case: "-".join(map(str, case.values())))
def test_every_output_agrees(case, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study, sign = patients(case, seed=1), 1 if case["higher_is_better"] else -1
    study.to_csv("study.csv", index=False)
    options = {name: value for name, value in case.items() if name not in ("slope", "trial")}
    options |= {"before": "pre", "after": "post", "anchor": "better", "covariates": ["age", "job"]}
    fixed = 50 + 7 * sign if case["measure"] == "state" else 7 * sign
    trial = {"fixed": {"threshold": fixed}, "strict": {"missing": "non-responder"}}.get(case["trial"], {})
    flags = [word for each in options.items() for word in as_flags(*each)]
    flags += [
        "--responders",
        "arm",
        "--reference",
        "arm",
        "placebo",
        *as_flags("threshold", trial.get("threshold")),
    ]
    flags += ["--missing-as-non-responders"] * ("missing" in trial)
    saved = run(
        capsys, "analyse", "study.csv", *flags, "--format", "json", "--mcid-table", "--rule", "rule.json"
    )
    found, terminal = (
        json.loads(saved),
        plain(run(capsys, "analyse", "study.csv", *flags, "--report", "a.html")),
    )
    fit = sds.fit_table("study.csv", **options)
    web, word = web_text("a.html"), word_text(fit.report("a.docx", by="arm", reference="placebo", **trial))

    # The same numbers.
    np.testing.assert_allclose(numbers(found["terms"]), numbers(fit.summary().dropna(subset="pvalue")))
    np.testing.assert_allclose(numbers(found["mcid_table"]), numbers(fit.mcid_table()))
    np.testing.assert_allclose(
        numbers(found["responders"]), numbers(fit.responders("arm", reference="placebo", **trial))
    )
    assert found["mcid"]["estimate"] == fit.mcid.estimate == fit.mcid_table()["estimate"]["roc"]
    sentence, rule = fit.headline().sentence, found["rule"]
    assert found["headline"]["sentence"] == sentence and plain(sentence) in web and plain(sentence) in word
    for text in (terminal, plain(repr(fit)), web, word):
        assert plain(rule["text"]).lower() in text.lower()
    for count in found["responders_by_threshold"]:
        assert all(plain(count["title"]).lower() in text.lower() for text in (terminal, web, word))
        for row in count["responders"][:2]:
            assert f"{row['arm']} {row['patients']} {row['responders']} " in terminal
            cells = f"{row['arm']} {row['responders']} of {row['patients']} {100 * row['estimate']:.1f}"
            assert cells in web and cells in word

    # The same verdict for each patient.
    accuracy = fit.accuracy()["youden"]["difference"]
    matters = (fit.measured.summary().drop("intercept")["pvalue_adjusted"] < 0.05).any()
    assert rule["individual"] == (matters and accuracy >= 0) == ("one rule serves everybody" not in web)
    clinic = patients(case, seed=2)[18:]
    judged = sds.load_rule("rule.json").apply(clinic, before="pre", after="post")
    pd.testing.assert_frame_equal(judged, fit.rule().apply(clinic, before="pre", after="post"))
    x, own = judged.iloc[:, -3], fit.measured.imcid(clinic, interval="none")["estimate"]
    moved = (sign * x > 0) | (case["measure"] == "state")
    threshold = own if rule["individual"] else rule["threshold"]
    np.testing.assert_allclose(judged["threshold"], threshold)
    assert judged["important"].tolist() == ((sign * (x - threshold) >= -1e-9) & moved).tolist()
    assert fit.predict(x, clinic).tolist() == ((sign * (x - own) >= -1e-9) & moved).tolist()
    if not rule["individual"]:
        assert float(re.search(r"[\d.]+", rule["text"])[0]) == abs(rule["threshold"])
    analysed = study.loc[fit.imcid(interval="none").index]
    again = fit.rule(identifiable=True).apply(analysed, before="pre", after="post").iloc[:, -3]
    assert fit.responders()["responders"].iloc[0] == fit.predict(again, analysed).sum()

    # The methods describe what was done, and nothing else.
    done = {
        "dependence within 40 clusters of hospital": case["cluster"],
        "filled in once": case["impute"],
        "come from a second fit": case["reliability"],
        "anchor, weighting all patients equally": case["weights"] == "equal",
        "Missing patients counted as non-responders": "missing" in trial,
        "came from these same patients": found["responders_by_threshold"][0]["threshold"]
        not in (None, trial.get("threshold")),
        "Accuracy was estimated": matters,
        "threshold at the covariates' means": not rule["individual"],
    }
    methods = web.partition(" Methods ")[2]
    assert {text: text in methods for text in done} == {text: bool(was) for text, was in done.items()}

    # The printed command writes the same report, and nothing that is shared names the rare job.
    command = html.unescape(
        re.search(r"sds-nb (analyse[^<]*)", Path("a.html").read_text(encoding="utf-8"))[1]
    )
    run(capsys, *shlex.split(command))
    assert web_text("a.html") == web
    shared = [saved, word, *(Path(name).read_text(encoding="utf-8") for name in ("rule.json", "a.html"))]
    assert "zqx diver" in terminal and not any("zqx diver" in text for text in shared)
