"""The stored exact values are those that the script beside them makes."""

import numpy as np
import pytest

from tests.reference.exact_cv import remake
from tests.support import reference

CASES = reference("exact_cv")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        *((name, 1) for name, case in CASES.items() if case["model"] != "glg"),
        *(pytest.param(name, None, marks=pytest.mark.long) for name in CASES),
    ],
)
def test_the_script_remakes_the_values(name, count):
    stored = {score: np.array(values[:count]) for score, values in CASES[name]["per_split"].items()}
    remade = remake(CASES[name] | {"splits": CASES[name]["splits"][:count]})
    error = np.hypot(stored.pop("log_score_error", 0), remade.get("log_score_error", 0))
    gaps = np.abs(remade["log_score"] - stored.pop("log_score"))
    assert (gaps < 0.001 + 3 * error).all(), (gaps, error)
    for score, values in stored.items():
        assert remade[score].mean() == pytest.approx(values.mean(), rel=0.03)
