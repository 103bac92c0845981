"""Individualised minimal clinically important differences, with tests and intervals."""

__version__ = "0.1.0"

from typing import TYPE_CHECKING, Any

from .analysis import plots
from .analysis.cutoff import mcid
from .analysis.examples import load_help
from .analysis.fitting import Fit, fit, fit_table
from .analysis.reading import read_table
from .analysis.results import TestResult
from .method.contrasts import JointTest
from .method.problem import MCID, Design, InputError, SDSWarning

if TYPE_CHECKING:
    from .analysis.classifier import IMCIDClassifier

__all__ = [
    "MCID",
    "Design",
    "Fit",
    "IMCIDClassifier",
    "InputError",
    "JointTest",
    "SDSWarning",
    "TestResult",
    "fit",
    "fit_table",
    "load_help",
    "mcid",
    "plots",
    "read_table",
]


def __getattr__(name: str) -> Any:
    # scikit-learn is slow to import, so the classifier is loaded when it is asked for.
    if name == "IMCIDClassifier":
        from .analysis.classifier import IMCIDClassifier

        return IMCIDClassifier
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
