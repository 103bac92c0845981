"""Damage a clean simulated study, follow the first advice as it is printed, and get the clean result."""

import ast
import io
import json
import re
import shlex
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sds_nb as sds
from sds_nb.analysis.command_line import main
from sds_nb.checks.options import as_flags

ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2], "covariates": ["age"]}


def clean_study(rng):
    n, noise = int(rng.integers(150, 400)), rng.choice([1.5, 3])
    pre, gain = rng.normal(45, 9, n).round(), rng.normal(8, 9, n).round()
    felt = gain + rng.logistic(0, noise, n)
    rating = np.select([felt > cut for cut in (15, 7, 0, -6)], [1, 2, 3, 4], 5)
    ids, ages = [f"P{k:03}" for k in range(n)], rng.integers(40, 86, n)
    return pd.DataFrame({"patient_id": ids, "age": ages, "pre": pre, "post": pre + gain, "rating": rating})


# Each kind of damage returns the damaged table, the rows that can be recovered, and any further options.
def coded(*cells, **options):
    def damage(clean, rng):
        table, lost = clean.astype(object), np.zeros(len(clean), bool)
        for column, code in cells:
            rows = rng.random(len(clean)) < 0.07
            table.loc[rows, column], lost = code, lost | rows
        return table, clean[~lost], options

    return damage


def recoded(answers, **options):
    return lambda clean, rng: (clean.assign(rating=clean["rating"].replace(answers)), clean, options)


def turned(clean, rng):
    return clean.assign(pre=100 - clean["pre"], post=100 - clean["post"]), clean, {}


def with_baseline_rows(clean, rng):
    first = clean.assign(visit="Day 0", post=clean["pre"], rating=3)
    return pd.concat([first, clean.assign(visit="Week 8")]), clean, {}


def with_second_records(clean, rng):
    again = clean.sample(6, random_state=rng).assign(chosen="N", window=2)
    again["post"] += 3
    return pd.concat([clean.assign(chosen="Y", window=rng.integers(1, 3, len(clean))), again]), clean, {}


def with_another_scale(clean, rng):
    other = clean.assign(scale="Pain", pre=clean["pre"] // 10, post=clean["post"] // 10)
    return pd.concat([clean.assign(scale="Total"), other]), clean, {}


DAMAGE = {
    "999 after": coded(("post", 999)),
    "-99 before": coded(("pre", -99)),
    "unfilled forms": coded(("post", 0)),
    "text in a score": coded(("post", "form lost")),
    "code outside the range": coded(("post", 999), score_range=[-20, 120]),
    "code in a covariate": coded(("age", 999)),
    "code in the anchor": coded(("rating", 9)),
    "word in the anchor": coded(("rating", "unknown")),
    "two faults": coded(("pre", "form lost"), ("rating", 9)),
    "best answer as 6": recoded({1: 6}),
    "best answer as 9": recoded({1: 9}),
    "labelled ends": recoded({1: "Much better 1", 5: "Much worse 5"}),
    "lower is better": turned,
    "baseline rows": with_baseline_rows,
    "second records": with_second_records,
    "another scale": with_another_scale,
}


def first_cure(printed):
    """The first sentence that says how many patients it keeps, or that another fault remains."""
    found = re.search(r"([^.]|\.\S)+(?=\. (That keeps|Another fault))", " ".join(printed.split()))
    return found and found[0]


def joined(options, advice):
    """The options, with the advice. What it says of some columns is added to what was said of others."""
    both = {name: options.get(name, {}) | each for name, each in advice.items() if isinstance(each, dict)}
    return options | advice | both


def in_python(options, cures, capsys):
    for name, value in re.findall(r"`(\w+)=(.*?)`", " ".join(cures)):
        options = joined(options, {name: ast.literal_eval(value)})
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = sds.fit_table("study.csv", **options)
    except sds.InputError as error:
        return None, str(error)
    return fit.headline().estimate, " ".join(fit.warnings)


def on_the_command_line(options, cures, capsys):
    advice = [word for cure in cures for word in shlex.split(cure[cure.index("--") :])]
    kept = {name: value for name, value in options.items() if f"--{name}" not in advice}
    flags = [word for name, value in kept.items() for word in as_flags(name, value)]
    status = main(["analyse", "study.csv", *flags, *advice, "--format", "json"])
    results, printed = capsys.readouterr()
    return None if status else json.loads(results)["headline"]["estimate"], printed


def in_a_plan(options, cures, capsys):
    for line in re.findall(r"`(\w+ = .*?)`", " ".join(cures)):
        options = joined(options, tomllib.loads(line))
    lines = {name: f"{name} = " + json.dumps(value, separators=(",", "=")) for name, value in options.items()}
    anchor, level = lines.pop("anchor"), lines.pop("improved").replace("improved", "levels.minimal")
    plan = [
        'format = 1\ndata = "study.csv"\n[scales.knee]',
        *lines.values(),
        "[anchors.rating]",
        anchor,
        level,
    ]
    Path("plan.toml").write_text("\n".join(plan), encoding="utf-8")
    status = main(["plan", "plan.toml", "--format", "csv"])
    results, printed = capsys.readouterr()
    return None if status else pd.read_csv(io.StringIO(results))["estimate"].iloc[0], printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "run"), list(enumerate([in_python, in_python, on_the_command_line, in_a_plan]))
)
@pytest.mark.parametrize("kind", DAMAGE)
def test_the_first_advice_gives_the_clean_result(kind, seed, run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng([seed, *kind.encode()])
    damaged, recoverable, more = DAMAGE[kind](clean_study(rng), rng)
    recoverable.to_csv("study.csv", index=False)
    expected, _ = in_python(ROLES | more, [], capsys)

    damaged.to_csv("study.csv", index=False)
    cures, (found, printed) = [], run(ROLES | more, [], capsys)
    for _ in range(2 if kind == "two faults" else 1):
        assert first_cure(printed), printed
        cures.append(first_cure(printed))
        found, printed = run(ROLES | more, cures, capsys)
    assert found is not None and abs(found) == pytest.approx(expected), (cures, printed)
