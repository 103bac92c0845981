"""The report shows only what the data support, in both formats, and its calculator works in a browser."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import sds_nb as sds
from sds_nb.analysis.command_line import main

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
CLEAN = Path(__file__).with_name("files") / "clean.csv"
ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}

# Types each patient into the report's form, as a user would, and reads the answer back.
DRIVER = """<iframe src="report.html"></iframe><pre id="found"></pre><script>
onload = () => {
  const page = frames[0].document, out = page.getElementById("threshold");
  found.textContent = JSON.stringify(PATIENTS.map(patient => {
    for (const label of page.querySelectorAll("label")) {
      const input = label.querySelector("input, select"), value = patient[label.firstChild.data.trim()];
      if (!input.options) input.value = value ?? "";
      for (const option of input.options ?? [])
        option.selected = String(value ?? "not known").split(";").includes(option.text);
      input.dispatchEvent(new Event("input", {bubbles: true}));
    }
    const {estimate, low, high, needed} = out.dataset;
    return [+estimate, +low, +high, out.textContent, +needed, page.getElementById("remark").textContent];
  }));
}</script>"""


def typed_into_a_browser(fit, patients, folder):
    browser = os.environ.get("SDS_NB_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("install Chromium, or set SDS_NB_BROWSER to its path")
    fit.report(folder / "report.html")
    (folder / "driver.html").write_text(DRIVER.replace("PATIENTS", patients.to_json(orient="records")))
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    flags = [
        "--headless",
        "--no-first-run",
        "--allow-file-access-from-files",
        *(f"--disable-{q}" for q in quiet),
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    done = subprocess.run(
        [*command, (folder / "driver.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    return json.loads(html.unescape(re.search(r'id="found">(.*?)</pre>', done.stdout)[1]))


@pytest.fixture(scope="module")
def table():
    table = pd.read_csv(CLEAN)[["pre", "post", "rating", "age", "sex", "bmi"]]
    return table.assign(**{"</script>": np.resize(["a&b", "<c>", "3"], len(table))})


@pytest.mark.slow
@pytest.mark.parametrize("impute", [True, "single"])
def test_the_calculator_agrees_with_imcid_on_plain_and_missing_values(table, tmp_path, impute):
    gaps = table.assign(
        age=table["age"].mask(table.index % 9 == 1), sex=table["sex"].mask(table.index % 11 == 2)
    )
    gaps["drugs"] = np.resize(["x;y", "y", "x", "x;z", "z", "y;z", "x"], len(table))
    fit = sds.fit_table(gaps, **ROLES, impute=impute)
    assert "drugs[x]" in fit.threshold_coef and ("sex[missing]" in fit.threshold_coef) == (impute == "single")
    found = typed_into_a_browser(fit, gaps.iloc[:12], tmp_path)
    expected = fit.imcid(gaps.iloc[:12], interval="average").iloc[:, :3]
    np.testing.assert_allclose([row[:3] for row in found], expected, rtol=1e-8)
    assert f"threshold is {expected.iloc[0, 0]:.1f} (" in found[0][5]


@pytest.mark.slow
def test_the_calculator_agrees_with_imcid_on_a_formula(table, tmp_path):
    formula = "bs(age, df=5) + cr(log(bmi), df=3, constraints='center') + poly(pre, 3)"
    formula += " + scale(pre):sex + I(45 < age <= 60)"
    # A report has a calculator only if some covariate matters.
    table = table.assign(post=table["post"] + 8 * (table["age"] - 60) / table["age"].std())
    fit = sds.fit_table(table, **ROLES, covariates=formula)
    new = pd.concat(
        [table.iloc[:8], table.iloc[:3].assign(bmi=[9, 70, 25], age=[*table["age"].agg(["min", "max"]), 200])]
    )
    *found, beyond = typed_into_a_browser(fit, new, tmp_path)
    expected = fit.imcid(new.iloc[:-1], interval="average").iloc[:, :3]
    np.testing.assert_allclose([row[:3] for row in found], expected, rtol=1e-7)
    assert "not defined" in beyond[3]


@pytest.mark.slow
def test_the_calculator_follows_arithmetic_on_curves(tmp_path):
    formula = "pre + I(2 * poly(vas, 2)) + cr(vas, df=3, cyclic=True):arm + abs(poly(pre, 2))"
    fit, new = fitted(study(), covariates=formula), study().iloc[:6]
    found = [row[0] for row in typed_into_a_browser(fit, new, tmp_path)]
    np.testing.assert_allclose(found, fit.imcid(new, interval="none")["estimate"], atol=1e-7)


def study(n=400, slope=-0.5, noise=2.0, seed=0):
    """Simulated scores from 0 to 48. The threshold is 8 at a baseline of 24, and falls with the baseline."""
    rng = np.random.default_rng(seed)
    before = rng.integers(4, 47, n)
    after = np.clip(np.round(before + 8 + slope * (before - 24) + rng.normal(0, 7, n)), 0, 48)
    felt = after - before - 8 - slope * (before - 24) + rng.logistic(0, noise, n)
    columns = {"pre": before, "post": after, "rating": 5 - np.digitize(felt, [-12, -6, 0, 6])}
    others = {"vas": rng.integers(5, 100, n), "arm": rng.choice(["drug", "placebo"], n)}
    return pd.DataFrame(columns | others, [f"MRN-{k}" for k in range(n)])


def fitted(patients, **options):
    return sds.fit_table(patients, **ROLES | {"covariates": ["pre", "vas"], "score_range": (0, 48)} | options)


def prose(path):
    """What a reader sees, up to the commands that rerun the analysis."""
    if path.suffix == ".docx":
        body = docx.Document(path).element.body
        text = " ".join("".join(each.xpath(".//w:t/text()")) for each in body.xpath(".//w:p"))
    else:
        hidden = r"(?s)<(script|style|title|form).*?</\1>|<[^>]*>"
        text = html.unescape(re.sub(hidden, " ", path.read_text(encoding="utf-8")))
    return " ".join(text.split()).partition("To rerun this analysis")[0]


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_the_calculator_gives_a_measured_change_that_the_scale_can_take(sign, tmp_path):
    patients = study()
    if sign < 0:
        patients[["pre", "post"]] = 48 - patients[["pre", "post"]]
    fit = fitted(patients, reliability=0.9, higher_is_better=sign > 0)
    new = pd.DataFrame({"pre": [*range(49), 49, 20], "vas": [*[50] * 50, 150]})
    *found, high_score, high_vas = typed_into_a_browser(fit, new, tmp_path)
    assert "outside the scale: 0 to 48" in high_score[3] and "outside" in high_vas[3]
    assert high_score[0] is None and high_vas[0] is None
    kinds = set()
    for before, (threshold, _, _, answer, needed, remark) in enumerate(found):
        changes = sign * np.arange(1, 49)
        least = changes[fit.predict(changes, {"pre": before, "vas": 50})][0]
        wrong, beyond = sign * threshold <= 0, not 0 <= before + threshold <= 48 and sign * threshold > 0
        assert needed == least
        assert ("no change or a worsening" in remark, "beyond the end" in remark) == (wrong, beyond)
        assert beyond or f"{'rise' if sign > 0 else 'fall'} of {abs(least)} point" in answer
        kinds.add(wrong)
    assert kinds == {True, False}


@pytest.mark.slow
def test_the_calculator_says_when_no_score_is_enough(tmp_path):
    fit = fitted(study(slope=0.3), covariates=["pre"])
    low, high = typed_into_a_browser(fit, pd.DataFrame({"pre": [10, 43]}), tmp_path)
    assert high[0] > 48 - 43 and "No score" in high[3] and "beyond the end" in high[5]
    assert "needs a rise" in low[3] and "beyond" not in low[5]


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    patients, folder = study(), tmp_path_factory.mktemp("reports")
    patients.loc[patients.index[:30], "post"] = np.nan
    patients.loc["MRN-77", "vas"] = 4550
    fit, labels = fitted(patients), {"pre": "Score <at> entry", "post": "Knee & score", "arm": "Arm"}
    asked = {"by": "arm", "reference": "placebo", "threshold": 7, "labels": labels}
    web = fit.report(folder / "report.html", **asked)
    return patients, fit, web, fit.report(folder / "paper.docx", figures=folder / "figures", **asked)


@pytest.mark.slow
def test_both_formats_say_the_same_in_the_readers_order(reports):
    _, fit, web, word = reports
    assert (text := prose(web)) == prose(word)
    order = [re.escape(fit.headline().sentence), "one patient's measured change", "Threshold =", "Warnings"]
    order += ["Of 400 patients, 370 were analysed", "The anchor", "Other estimates", "Responders", "Methods"]
    assert re.search(".*".join(order), text)
    assert "It depends on Score <at> entry" in text and "change in Knee & score" in text
    assert not re.search(r"MRN-|`|\w\(\)|\w=|\de-\d|\bnan\b|intercept|\bpre\b", text)


@pytest.mark.slow
def test_word_has_real_tables_with_the_right_numbers(reports):
    patients, fit, _, word = reports
    opened = docx.Document(word)
    rows = [[cell.text for cell in row.cells] for table in opened.tables for row in table.rows]
    change = (patients["post"] - patients["pre"]).dropna()
    best, drug = change[patients["rating"] == 1], change[patients["arm"] == "drug"]
    first = next(row for row in rows if row[0] == "1")
    quartiles = f"{best.quantile(0.25):.1f}, {best.quantile(0.75):.1f}"
    assert first[2:4] + first[5:] == [
        str(len(best)),
        f"{best.mean():.1f}",
        f"{best.std():.1f}",
        f"{best.median():.1f}",
        quartiles,
    ]
    assert ["drug", f"{(drug >= 7).sum()} of {len(drug)}", f"{100 * (drug >= 7).mean():.1f}"] in [
        row[:3] for row in rows
    ]
    shift = next(row for row in rows if row[0] == "Score <at> entry (per 10)")[1]
    assert shift == f"{10 * fit.test('pre').estimate:.1f}".replace("-", "−")
    assert "drug - placebo" in [row[0] for row in rows]
    saved = sorted((word.parent / "figures").glob("*.png"))
    assert len(saved) == len(opened.inline_shapes) == len(list((word.parent / "figures").glob("*.pdf"))) == 5
    with Image.open(saved[0]) as image:
        assert round(image.info["dpi"][0]) == 600


@pytest.mark.slow
def test_the_printed_equation_gives_the_thresholds(reports):
    patients, fit, web, _ = reports
    equation = re.search(r"Threshold = (.*?)\. A change", prose(web))[1]
    formula = equation.replace("Score <at> entry", "pre").replace("×", "*").replace("−", "-")
    new = patients.iloc[30:60]
    np.testing.assert_allclose(new.eval(formula), fit.imcid(new, interval="none")["estimate"], atol=0.02)


def test_a_failed_anchor_gets_no_number(tmp_path):
    path = fitted(study(noise=60)).report(tmp_path / "report.html")
    assert "No MCID can be given" in prose(path)[:150]
    assert not re.search("<strong|<form|Other estimates|Threshold =", path.read_text(encoding="utf-8"))


def test_without_a_covariate_that_matters_one_rule_serves_all(tmp_path):
    fit = fitted(study(slope=0), covariates=["vas"])
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    least = np.ceil(fit.imcid(interval="none")["estimate"].mean())
    assert (
        f"<strong>A rise of {least:.0f} points or more" in page and "No covariate was shown to matter" in page
    )
    assert "<form" not in page and "Plot: patients" not in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"improved": None, "worsened": [4, 5]}, ["worsened: 4, 5", "higher is better"], "improved|lower is"),
        ({"measure": "percent"}, ["per cent", "%"], r"\d points"),
        ({"measure": "state"}, ["acceptable symptom state", "final score"], "MCID|improved|a rise"),
    ],
)
def test_each_measure_has_its_own_words(options, said, unsaid, tmp_path):
    fit = fitted(study(slope=-1 if options.get("measure") == "state" else 0), **options)
    assert fit.headline().available
    for text in (prose(fit.report(tmp_path / "report.html", by="arm")), " ".join(repr(fit).split())):
        assert all(words in text for words in said) and not re.search(unsaid, text)
    drawn = [fit.plot(kind) for kind in ("thresholds", "cumulative")]
    labels = [each.get_text() for ax in drawn for each in [*ax.get_legend().get_texts(), ax.xaxis.label]]
    plt.close("all")
    assert not re.search(unsaid, " ".join(labels))


@pytest.mark.slow
def test_the_quoted_command_writes_the_same_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study().to_csv("my trial.csv", index=False)
    asked = {"by": "arm", "reference": "placebo", "threshold": [5, 9], "missing": "non-responder"}
    path = fitted("my trial.csv").report(
        "report.html", labels={"pre": "At entry"}, anchor_reliability=0.6, **asked
    )
    first, command = (
        prose(path),
        re.search(r"Command: <code>(.*?)</code>", path.read_text(encoding="utf-8"))[1],
    )
    path.unlink()
    assert main(shlex.split(html.unescape(command))[1:]) == 0
    assert prose(path) == first and str(tmp_path) not in path.read_text(encoding="utf-8")


def test_a_wrong_destination_is_named(tmp_path):
    fit = fitted(study(n=150), covariates=[])
    (tmp_path / "taken").write_text("kept")
    with pytest.raises(sds.InputError, match="must name a folder"):
        fit.report(tmp_path / "report.html", figures=tmp_path / "taken")
    with pytest.raises(sds.InputError, match="path of a file"):
        fit.report(3)
    assert [each.name for each in tmp_path.iterdir()] == ["taken"]
    with pytest.warns(sds.SDSWarning, match="is a web page"):
        fit.report(tmp_path / "report.pdf")


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("Rscript") and shutil.which("sds-nb")), reason="needs R and the command"
)
def test_the_guides_recipe_runs_in_r(tmp_path):
    if subprocess.run(["Rscript", "-e", "library(jsonlite)"], capture_output=True).returncode:
        pytest.skip("install R's jsonlite")
    guide = json.loads(
        (Path(__file__).parents[1] / "nbs/4_practice/00_guide.ipynb").read_text(encoding="utf-8")
    )
    recipe = re.search(r"(?s)```r\n(.*?)```", "".join(guide["cells"][0]["source"]))[1]
    patients = study(n=150).assign(pain_0=lambda t: 48 - t["pre"], pain_12=lambda t: 48 - t["post"])
    patients = patients[["pain_0", "pain_12", "rating"]]
    patients.to_csv(tmp_path / "given.csv", index=False)
    (tmp_path / "recipe.R").write_text(f'trial <- read.csv("given.csv")\n{recipe}')
    done = subprocess.run(["Rscript", "recipe.R"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    roles = ROLES | {"before": "pain_0", "after": "pain_12", "higher_is_better": False}
    estimate = sds.fit_table(patients, **roles).headline().estimate
    assert f"{-estimate:.1f} points" in done.stdout, done.stderr


@pytest.mark.slow
def test_a_comparison_is_one_report_in_both_formats(tmp_path):
    patients = study().assign(vague=study(noise=60)["rating"].sample(frac=1, random_state=0).to_numpy())
    patients.loc[patients.index[:9], "vague"] = np.nan
    levels = {"minimal": [1, 2], "substantial": [1]}
    fits = {
        ("<b>OKS", anchor, level): fitted(patients, anchor=anchor, improved=answers, covariates=[])
        for anchor in ("rating", "vague")
        for level, answers in levels.items()
    }
    for name in ("both.html", "both.docx"):
        sds.compare(fits, report=tmp_path / name)
    assert (text := prose(tmp_path / "both.html")) == prose(tmp_path / "both.docx")
    quoted = fits["<b>OKS", "rating", "minimal"].headline()
    assert f"<b>OKS, minimal {quoted.estimate:.1f} points {quoted.ci_low:.1f} to" in text
    assert "MCID" not in text and "Dropped" not in text  # the vague anchor lost patients, but gave no result
    assert "<b>OKS, vague. We analysed 391 patients" in text
    assert text.count("weak none") == 2
