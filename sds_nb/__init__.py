"""Individualised minimal clinically important differences, with tests and intervals."""

__version__ = "0.4.0"

from typing import TYPE_CHECKING

from ._lazy import on_first_use as _on_first_use

if TYPE_CHECKING:
    from .analysis import plots
    from .analysis.anchor_check import AnchorCheck
    from .analysis.classifier import IMCIDClassifier
    from .analysis.comparing import compare
    from .analysis.cutoff import mcid
    from .analysis.examples import load_help
    from .analysis.fitting import Fit, fit, fit_table
    from .analysis.model.mcid_table import Headline
    from .analysis.questionnaires import Questionnaire
    from .analysis.results import TestResult
    from .analysis.rule import Rule, load_rule
    from .checks.errors import InputError, SDSWarning
    from .method.contrasts import JointTest
    from .method.designs import Design
    from .method.problem import MCID
    from .tables.reading import read_table

__all__ = [
    "MCID",
    "AnchorCheck",
    "Design",
    "Fit",
    "Headline",
    "IMCIDClassifier",
    "InputError",
    "JointTest",
    "Questionnaire",
    "Rule",
    "SDSWarning",
    "TestResult",
    "compare",
    "fit",
    "fit_table",
    "load_help",
    "load_rule",
    "mcid",
    "plots",
    "read_table",
]

_ADDRESSES = {
    "MCID": "method.problem:MCID",
    "AnchorCheck": "analysis.anchor_check:AnchorCheck",
    "Design": "method.designs:Design",
    "Fit": "analysis.fitting:Fit",
    "Headline": "analysis.model.mcid_table:Headline",
    "IMCIDClassifier": "analysis.classifier:IMCIDClassifier",
    "InputError": "checks.errors:InputError",
    "JointTest": "method.contrasts:JointTest",
    "Questionnaire": "analysis.questionnaires:Questionnaire",
    "Rule": "analysis.rule:Rule",
    "SDSWarning": "checks.errors:SDSWarning",
    "TestResult": "analysis.results:TestResult",
    "compare": "analysis.comparing:compare",
    "fit": "analysis.fitting:fit",
    "fit_table": "analysis.fitting:fit_table",
    "load_help": "analysis.examples:load_help",
    "load_rule": "analysis.rule:load_rule",
    "mcid": "analysis.cutoff:mcid",
    "plots": "analysis.plots:",
    "read_table": "tables.reading:read_table",
}
__getattr__ = _on_first_use(__name__, _ADDRESSES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
