"""Check a student's answers, and keep the five steps of the test from one lesson to the next.

A check is a function of the same name as the exercise. It calls the answer on several inputs, and
raises `Hint` at the first wrong result. Where it recognises a common mistake, the hint names it.
"""

import copy
import inspect
import pickle
from collections.abc import Callable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import five_steps as ours
import numpy as np
import pandas as pd
from IPython.display import Markdown
from scipy.optimize import minimize_scalar

from sds_nb.method.kernels import KERNELS
from sds_nb.method.population import best_cutoff
from sds_nb.studies.clinic import AGE, DEPRESSION, FITNESS, PAIN, shoulder_study

Answer = Callable[..., Any]
CORRECT = "Correct."
STEPS = ("smooth", "penalised_fit", "decorrelated_covariate", "score_at_zero", "correct_and_scale")
KEPT = Path(__file__).with_name("my_steps")
CHECKS: dict[str, Callable[[Answer], None]] = {}


class Hint(Exception):
    """What to tell the student."""


def check(answer: Answer, name: str = "") -> str:
    """Judge an answer. The function's own name says which exercise it is for, unless `name` does."""

    def called(*arguments: Any) -> Any:
        found = answer(*copy.deepcopy(arguments))  # an answer may alter its arguments
        if found is None:
            raise Hint("Your function returns nothing. Put your code in place of the dots, with a `return`.")
        return found

    try:
        CHECKS[name or answer.__name__.removesuffix("_solution")](called)
    except Hint as hint:
        return f"Not yet. {hint}"
    return CORRECT


def hand_in(step: Answer) -> str:
    """Check one of the five steps. If it is right, keep it for lesson 1.7, with whatever it calls."""
    if (verdict := check(step)) != CORRECT:
        return verdict
    KEPT.mkdir(exist_ok=True)
    (KEPT / f"{step.__name__}.pickle").write_bytes(cloudpickle.dumps(step))
    return f"{CORRECT} It is kept for lesson 1.7."


def my_steps() -> SimpleNamespace:
    """The steps that were handed in, and ours in the place of the others. It prints whose each one is."""
    steps = {}
    for number, name in enumerate(STEPS, 1):
        file = KEPT / f"{name}.pickle"
        steps[name] = pickle.loads(file.read_bytes()) if file.exists() else getattr(ours, name)
        print(f"step {number}, {name}: {'yours' if file.exists() else 'ours'}")
    return SimpleNamespace(**steps)


def source(code: Any) -> Markdown:
    """A function or a module, to be shown in a lesson."""
    return Markdown(f"```python\n{inspect.getsource(code)}```")


def _exercise(judge: Callable[[Answer], None]) -> Callable[[Answer], None]:
    CHECKS[judge.__name__] = judge
    return judge


def _numbers(found: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        found = np.asarray(found, float)
    except (TypeError, ValueError):
        raise Hint(f"It should return numbers, in the shape {shape}.") from None
    if np.squeeze(found).shape != shape:
        raise Hint(f"It should return {f'the shape {shape}' if shape else 'one number'}, not {found.shape}.")
    return np.squeeze(found)


def _compare(found: Any, right: Any, hint: str, mistakes: Mapping[str, Any], tolerance: float = 1e-3) -> None:
    """Raise the hint of the mistake that gives this result, or else the general one."""
    right = np.asarray(right, float)
    found, margin = _numbers(found, right.shape), tolerance * np.abs(right).max() + 1e-9
    if not (wrong := ~(np.abs(found - right) <= margin)).any():
        return
    for words, mistaken in mistakes.items():
        if np.allclose(found, mistaken, rtol=tolerance, atol=margin):
            raise Hint(words)
    raise Hint(f"Where we have {right[wrong][0]:.3g}, you have {found[wrong][0]:.3g}. {hint}")


def _pair(found: Any, what: str) -> tuple[Any, Any]:
    if np.isscalar(found) or len(found) != 2:
        raise Hint(f"It should return two things: {what}.")
    return found[0], found[1]


def _half(seed: int, delta: float) -> SimpleNamespace:
    """600 simulated patients at a rough estimate. An odd seed turns pain round, so that signs vary."""
    x, y, Z, beta = shoulder_study(seed, n=600, markers=6)
    Z[:, PAIN], beta[PAIN] = (-1) ** seed * Z[:, PAIN], (-1) ** seed * beta[PAIN]
    beta = 0.9 * beta
    g, a = ours.smooth(r := x - Z @ beta, y, delta)
    return SimpleNamespace(x=x, y=y, Z=Z, beta=beta, r=r, g=g, a=a)


@_exercise
def smooth(answer: Answer) -> None:
    for seed, delta in [(0, 0.5), (1, 0.3)]:
        half = _half(seed, delta)
        g, a = _pair(answer(half.r, half.y, delta), "the gradient weights, and the curvatures")
        mistakes = {
            "The gradient weights lack the class weight, w = 2.": half.g / 2,
            "The gradient weights lack the factor 1/δ.": half.g * delta,
            "The gradient weights have the wrong sign: a yes has a positive one.": -half.g,
            "The gradient weights lack the anchor y.": half.g * half.y,
            "The kernel lacks its constant, 1/√(2π).": half.g * np.sqrt(2 * np.pi),
            "The kernel's argument is r/δ, not r.": 2 * half.y * ours.K(half.r) / delta,
            "Return the gradient weights first, and the curvatures second.": half.a,
        }
        _compare(g, half.g, "The gradient weight is (1.2.3). Do you use `delta` throughout?", mistakes)
        mistakes = {
            "The curvatures have the wrong sign: a rightly called patient has a positive one.": -half.a,
            "The curvatures need δ³ below the line, not δ².": half.a * delta,
            "The curvatures lack the class weight, w = 2.": half.a / 2,
        }
        _compare(a, half.a, "The gradient weights are right. The curvature is (1.2.6).", mistakes)


@_exercise
def penalised_fit(answer: Answer) -> None:
    for seed, delta, penalty in [(0, 0.5, 0.06), (1, 0.35, 0.04)]:
        x, y, Z, _ = shoulder_study(seed, n=600, markers=20)
        right = ours.penalised_fit(x, y, Z, ours.smooth, delta, penalty)
        beta = _numbers(answer(x, y, Z, ours.smooth, delta, penalty), right.shape)
        slopes = ours.smooth(x - Z @ beta, y, delta)[0] @ Z / len(x)
        zero = np.abs(beta) < 1e-5
        if np.abs(beta - right).max() < 0.03 and zero[right == 0].mean() > 0.8:
            continue
        if not (np.abs(beta).max() < 5 and beta @ right > 0):
            raise Hint("The coefficients have gone astray. Step against the gradient, which is a mean.")
        if abs(abs(slopes[0]) - penalty) < penalty / 10 and zero.any():
            raise Hint("The intercept has been shrunk. Leave coefficient 0 out of the penalty.")
        if not zero.any():
            raise Hint("No coefficient is zero. Shrink after each step, and stop at zero, as in (1.3.2).")
        if abs(slopes[0]) < penalty / 10 and np.abs(slopes[1:]).max() > 2 * penalty:
            raise Hint("It shrinks too much. Each step shrinks by the step size times the penalty.")
        raise Hint("It has not come to rest at (1.3.3). Do you use `delta` and `penalty`, and enough steps?")


@_exercise
def decorrelated_covariate(answer: Answer) -> None:
    for seed, j, slack in [(0, AGE, 0.04), (1, AGE, 0.02), (2, FITNESS, 0.03)]:
        half = _half(seed, 0.5)
        Z, a = half.Z, half.a
        right = ours.decorrelated_covariate(Z, a, j, slack)
        try:
            found = answer(Z, a, j, slack)
        except (TypeError, AttributeError, IndexError, ValueError) as error:
            likely = "If `linprog` gave None, no ω met your bounds: the lower one reads −Hω ≤ slack − b."
            raise Hint(f"It stopped with {error!r}. {likely}") from error
        if np.size(found) <= Z.shape[1]:
            raise Hint("Return one value for each patient: covariate j, less the others times ω.")
        mistakes = {
            "Nothing was taken out. Can your ω be negative, and do both bounds hold?": Z[:, j],
            "Subtract the others times ω: you have added them.": 2 * Z[:, j] - right,
            "That is the part that the others explain. Return what they leave.": Z[:, j] - right,
            "Weight the patients by their curvatures `a`.": ours.decorrelated_covariate(
                Z, 1 + 0 * a, j, slack
            ),
            "The Hessian is a mean: divide by the number of patients.": ours.decorrelated_covariate(
                Z, a, j, slack / len(a)
            ),
            "That meets the equations exactly. Use the slack.": ours.decorrelated_covariate(Z, a, j, 0),
        }
        _compare(found, right, "Solve (1.5.6), in which ω may have either sign.", mistakes)


@_exercise
def score_at_zero(answer: Answer) -> None:
    for seed, j, delta in [(0, PAIN, 0.5), (1, DEPRESSION, 0.3)]:
        half = _half(seed, delta)
        x, y, Z, beta, t = (
            half.x,
            half.y,
            half.Z,
            half.beta,
            ours.decorrelated_covariate(half.Z, half.a, j, 0.02),
        )
        right = ours.score_at_zero(x, y, Z, beta, j, t, ours.smooth, delta)
        g, wrong_way = (ours.smooth(half.r + sign * beta[j] * Z[:, j], y, delta)[0] for sign in (1, -1))
        mistakes = {
            "That is the score at the estimate. Set coefficient j to zero first.": np.mean(half.g * t),
            "A lower threshold gives a larger margin: check the sign in (1.6.1).": np.mean(wrong_way * t),
            "Multiply by the decorrelated covariate t, not by covariate j itself.": np.mean(g * Z[:, j]),
            "The score is a mean, not a sum.": right * len(x),
            "The gradient weights already hold w and y. Multiply them only by t.": np.mean(2 * y * g * t),
        }
        _compare(answer(x, y, Z, beta, j, t, ours.smooth, delta), right, "The score is (1.6.2).", mistakes)


@_exercise
def correct_and_scale(answer: Answer) -> None:
    for seed, score, delta, h in [(0, 0.1, 0.5, 0.4), (1, -0.05, 0.3, 0.45)]:
        half = _half(seed, delta)
        t = ours.decorrelated_covariate(half.Z, half.a, FITNESS, 0.03)
        given = score, half.g, half.r, half.y, t, delta, h
        corrected, variance = _pair(answer(*given), "the corrected score, and the variance of the terms D")
        right, right_variance = ours.correct_and_scale(*given)
        bias = score - right
        mistakes = {
            "Subtract the bias: you have added it.": score + bias,
            "Nothing has been subtracted from the score.": score,
            "The bias lacks the constant κ = 1/2.": score - 2 * bias,
            "The bias lacks the class weight, w = 2.": score - bias / 2,
            "The bias is δ² times the estimate of μ.": score - bias / delta**2,
            "The pilot has its own bandwidth, `h`.": ours.correct_and_scale(*given[:-1], delta)[0],
        }
        _compare(corrected, right, "The bias is δ² times (1.7.3).", mistakes)
        mistakes = {
            "The correction has noise too. Take the variance of the terms (1.7.4).": np.var(half.g * t),
            "Return the variance, not its root.": np.sqrt(right_variance),
            "Return the variance of one term. The whole test divides by n.": right_variance / len(t),
        }
        # The tolerance lets the variance be divided by n or by n − 1.
        _compare(variance, right_variance, "The score is right. The terms are (1.7.4).", mistakes, 3e-3)


@_exercise
def youden_cutoff(answer: Answer) -> None:
    for seed, n in [(0, 1200), (1, 100), (2, 300)]:
        x, y, _, _ = shoulder_study(seed, n=n, markers=0)
        right = best_cutoff(x, y, weights="youden")
        mistakes = {
            "That counts all patients alike. Add the two classes' error rates.": best_cutoff(
                x, y, weights="equal"
            ),
            "A change that equals the cut-off counts as improved.": x[x < right].max(),
        }
        _compare(answer(x, y), right, "Try each observed change as the cut-off.", mistakes, 1e-9)


@_exercise
def epanechnikov_loss(answer: Answer) -> None:
    values, loss = np.linspace(-1, 1, 21), KERNELS["epanechnikov"].loss
    for delta in (0.5, 0.8):
        s = values / delta
        mistakes = {
            "It ignores `delta`. The loss depends on yr/δ.": loss(values / (1 if delta == 0.5 else 0.5)),
            "Beyond ±δ the loss stays at 1 or 0: clip yr/δ.": 1 / 2 - 3 * s / 4 + s**3 / 4,
            "That is the chance of a right call. Integrate from yr/δ upwards.": loss(-s),
        }
        _compare(answer(values, delta), loss(s), "Integrate the kernel from yr/δ to 1.", mistakes)


@_exercise
def effective_number(answer: Answer) -> None:
    for seed, delta in [(0, 0.5), (1, 0.2)]:
        half = _half(seed, delta)
        squares = np.sum(half.g**2)
        mistakes = {
            "The yeses and the noes have cancelled. Add absolute values.": half.g.sum() ** 2 / squares,
            "Square the sum above the line.": np.abs(half.g).sum() / squares,
        }
        right = np.abs(half.g).sum() ** 2 / squares
        _compare(answer(half.r, half.y, delta), right, "The gradient weights are (1.2.3).", mistakes)


@_exercise
def largest_violation(answer: Answer) -> None:
    coefficients = np.array([2.0, -1, 0])
    cases = [  # the slopes, the penalty, and each coefficient's violation
        ([-0.1, 0.1, 0.05], 0.1, [0, 0, 0], "This is a minimum: a zero may have any slope up to λ."),
        ([-0.1, 0.1, -0.3], 0.1, [0, 0, 0.2], "A zero violates by the excess of its slope's size over λ."),
        ([-0.3, -0.3, 0.3], 0.2, [0.1, 0.5, 0.1], "Otherwise the slope should be −λ times the sign."),
    ]
    for slopes, penalty, violations, hint in cases:
        mistakes = {"That is the sum of the violations. Return the largest.": sum(violations)}
        _compare(answer(coefficients, np.array(slopes), penalty), max(violations), hint, mistakes)


@_exercise
def deal_folds(answer: Answer) -> None:
    for seed, n in [(0, 1200), (1, 103)]:
        x, y, _, _ = shoulder_study(seed, n=n, markers=0)
        folds = _numbers(answer(x, y), x.shape)
        if set(folds) != {0, 1, 2, 3, 4}:
            raise Hint("The folds should be 0 to 4.")
        for label, rows in [("yeses", y > 0), ("noes", y < 0)]:
            in_line = folds[rows][np.argsort(x[rows])]
            if np.ptp(np.bincount(in_line.astype(int), minlength=5)) > 1:
                raise Hint(f"The {label} are not shared out evenly. Sort by the answer first.")
            # However the cards are dealt, each fold keeps pace with the others along the line.
            if np.ptp(np.cumsum(in_line[:, None] == np.arange(5), axis=0), axis=1).max() > 2:
                raise Hint(f"The {label} are not dealt in the order of their change.")


@_exercise
def one_weight(answer: Answer) -> None:
    for own, shared, slack in [(0.5, 0.3, 0.1), (0.5, -0.3, 0.2), (0.4, 0.05, 0.1), (-0.5, 0.3, 0.1)]:
        right = (shared - np.clip(shared, -slack, slack)) / own
        mistakes = {
            "That is the least-squares slope. Use the slack to bring it nearer to zero.": shared / own,
            "If zero meets the constraint, ω is zero.": (shared - np.sign(shared) * slack) / own,
            "Move towards zero, from whichever side.": (shared - slack) / own,
        }
        _compare(answer(own, shared, slack), right, "Which allowed ω is nearest to zero?", mistakes)


@_exercise
def corrected_kernel(answer: Answer) -> None:
    u = np.linspace(-4, 4, 33)
    for ratio in (1.0, 0.6):
        plain = ours.K(u)
        correction = ratio**3 * KERNELS["gaussian"](ratio * u, derivative=2) / 2
        mistakes = {
            "The correction lacks the constant κ = 1/2.": plain - 2 * correction,
            "Subtract the correction: you have added it.": plain + correction,
            "Multiplying the braces by δ gives the ratio cubed, not squared.": plain - correction / ratio,
        }
        _compare(answer(u, ratio), plain - correction, "The pilot's argument is u times the ratio.", mistakes)


@_exercise
def best_bandwidth(answer: Answer) -> None:
    for variance, mu, n in [(0.145, 0.417, 1200), (0.3, -0.2, 100)]:

        def error(delta: float, variance: float = variance, mu: float = mu, n: int = n) -> float:
            return variance / (n * delta) + (mu * delta**2) ** 2

        right = minimize_scalar(error, bounds=(0.01, 2)).x
        mistakes = {
            "The derivative of δ⁴ brings out a 4.": right * 4**0.2,
            "The variance is divided by n.": right * n**0.2,
        }
        _compare(answer(variance, mu, n), right, "Set the derivative in δ to zero.", mistakes, 0.01)


@_exercise
def new_covariates(answer: Answer) -> None:
    Z = shoulder_study(n=20, markers=0).Z
    for c, j in [(np.array([0, 0.5, 2, -1, 0, 0]), PAIN), (np.array([1, 0, 0, -3.0, 0, 1]), DEPRESSION)]:
        others = np.arange(6) != j
        multiples = np.outer(Z[:, j], c / c[j])
        mistakes = {
            "Column j should stay as it was.": Z - multiples,
            "Divide each entry of c by entry j.": Z - c[j] * multiples * others,
            "Subtract the multiples: you have added them.": Z + multiples * others,
        }
        _compare(answer(Z, c, j), Z - multiples * others, "The new columns are in (1.9.4).", mistakes)


@_exercise
def findings(answer: Answer) -> None:
    rows = {
        "strong": ([0.001, 0.002, 0.9], True, "Take the median of its splits, not the mean or the largest."),
        "lucky once": ([1e-9, 0.5, 0.6], False, "One split is not enough: take the median."),
        "one of four": ([0.02, 0.02, 0.02], False, "Divide the level by the number of covariates."),
        "nearly": ([0.007, 0.007, 0.007], False, "Double the median, and count covariates, not splits."),
    }
    found = answer(pd.DataFrame([pvalues for pvalues, _, _ in rows.values()], index=list(rows)))
    if not pd.api.types.is_list_like(found) or not (found := set(found)) <= set(rows):
        raise Hint("Return the covariates' names, which are the table's index.")
    for name, (pvalues, survives, hint) in rows.items():
        if (name in found) != survives:
            raise Hint(f"Among four covariates, {pvalues} should {'' if survives else 'not '}survive. {hint}")


@_exercise
def standardised_slope(answer: Answer) -> None:
    for slope, sd_change, sd_covariate in [(-0.3, 18.0, 20.0), (0.75, 12.0, 4.0)]:
        mistakes = {"That is the way from standardised to points. Go back.": slope * sd_change / sd_covariate}
        right = slope * sd_covariate / sd_change
        _compare(answer(slope, sd_change, sd_covariate), right, "Solve (1.4.3) for it.", mistakes)
