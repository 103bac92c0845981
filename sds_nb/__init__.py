"""Individualised minimal clinically important differences, with tests and intervals."""

__version__ = "0.1.0"

from .analysis.cohort import mcid
from .analysis.fitting import Fit, fit, fit_table
from .analysis.reading import read_table
from .analysis.results import TestResult
from .method.contrasts import JointTest
from .method.problem import MCID, Design, InputError, SDSWarning

__all__ = [
    "MCID",
    "Design",
    "Fit",
    "InputError",
    "JointTest",
    "SDSWarning",
    "TestResult",
    "fit",
    "fit_table",
    "mcid",
    "read_table",
]
