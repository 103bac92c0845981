"""A fit saved in any format version opens whole."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import sds_nb as sds
from sds_nb.analysis import fitting

# 80 simulated patients. The expected numbers are those of the code that wrote the file.
VERSION_1 = Path(__file__).with_name("reference") / "fit_format_1.pickle"


def test_format_1_keeps_its_patients_options_and_encoding():
    fit = pickle.loads(VERSION_1.read_bytes())
    estimates = fit.summary()["estimate"]
    assert list(estimates.index) == ["intercept", "age", "pain", "bmi", "site[b]", "site[c]"]
    np.testing.assert_allclose(estimates, [-3.5333, -0.2362, -10.1133, -8.0225, 4.003, 2.8187], atol=1e-3)
    patient = fit.imcid({"age": 0, "pain": 1, "bmi": 0, "site": "b"})
    np.testing.assert_allclose(patient.iloc[0, :3].astype(float), [-10.2579, -16.7422, -4.3631], atol=1e-3)


def test_a_newer_format_asks_for_a_newer_package(monkeypatch):
    fit = pickle.loads(VERSION_1.read_bytes())
    with monkeypatch.context() as later_release:
        later_release.setattr(fitting, "_PICKLE_FORMAT", fitting._PICKLE_FORMAT + 1)
        saved = pickle.dumps(fit)
    with pytest.raises(sds.InputError, match="Upgrade sds_nb"):
        pickle.loads(saved)
