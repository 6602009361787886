import re

import formulaic
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgeo import InputError, JaxgeoWarning, example, read_table
from jaxgeo.dataset.formula import expansion
from jaxgeo.dataset.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

MEUSE = example("meuse").drop(columns="om")
TABLE = read_table(MEUSE)


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "0 + dist",
        "np.sqrt(dist) * C(ffreq)",
        "C(soil) + elev - 1",
        "C(lime) / dist",
        "(dist + elev + lead)**2",
        "poly(dist, 3) + bs(elev, df=5)",
        "scale(elev) + center(dist) + I(x * y / 1e9)",
    ],
)
def test_designs_match_formulaic_given_the_words_themselves(right):
    expected = formulaic.model_matrix(right, MEUSE).to_numpy(float)
    data = prepare(TABLE, f"zinc ~ {right}")
    np.testing.assert_allclose(data.design, expected, atol=1e-12)
    np.testing.assert_allclose(data.targets(MEUSE[40:43]).design, expected[40:43], atol=1e-12)


def test_arithmetic_follows_r():
    data = prepare(TABLE, "zinc / 1000 ~ I(-dist^2 + 2^-1) + I(elev > 8)")
    np.testing.assert_array_equal(data.y, MEUSE.zinc / 1000)
    np.testing.assert_allclose(data.design[:, 1:].T, [0.5 - MEUSE.dist**2, MEUSE.elev > 8])


def test_a_response_has_one_spelling():
    forms = ["log(zinc)", "ln( ZINC ) ~ dist", "I(np.log(`Zinc`)) ~ 1"]
    assert {prepare(TABLE, form).response for form in forms} == {"log(zinc)"}


def test_awkward_names():
    frame = MEUSE.rename(columns={"zinc": "Zinc (mg/kg)", "dist": "River dist", "elev": "class"})
    frame = frame.rename(columns={"lead": "Pb.total", "copper": "log"})
    data = prepare(frame, "zinc (mg/kg) ~ `river dist` + class + Pb.total + log(log)")
    assert data.terms == ("Intercept", "River dist", "class", "Pb.total", "log(log)")
    np.testing.assert_array_equal(data.design[:, 4], np.log(MEUSE.copper))
    assert prepare(frame, "Zinc (mg/kg) ~ river_dist").terms[1] == "River dist"


def test_a_dot_is_the_other_covariates():
    frame = MEUSE[["x", "y", "zinc", "dist", "elev"]].assign(id=range(len(MEUSE)))
    assert prepare(frame, "log(zinc) ~ .").terms == ("Intercept", "dist", "elev")


def test_classes():
    frame = MEUSE.assign(kind=MEUSE.soil.map({1: "peat", 2: "none", 3: "Peat"}), n=MEUSE.soil * 5)
    with pytest.warns(JaxgeoWarning, match="'Peat' and 'peat'"):
        assert prepare(frame, "zinc ~ kind").terms[1:] == ("kind[none]", "kind[peat]")
    assert prepare(frame, "zinc ~ factor(n)").terms[1:] == ("C(n)[10]", "C(n)[15]")
    frame["n"] = frame.n.astype("category").cat.set_categories([15, 99, 10, 5])
    assert prepare(frame, "zinc ~ n").terms[1:] == ("n[10]", "n[5]")
    np.testing.assert_array_equal(prepare(frame, 'kind == "none" ~ 1').y, MEUSE.soil == 2)


def test_offsets():
    formula = "zinc ~ offset(log(lead)) + dist + offset(elev)"
    data = prepare(TABLE, formula, allow_offset=True)
    assert data.terms == ("Intercept", "dist")
    np.testing.assert_allclose(data.offset, np.log(MEUSE.lead) + MEUSE.elev)
    np.testing.assert_allclose(data.targets(MEUSE[:2]).offset, data.offset[:2])
    assert prepare(TABLE, "zinc ~ dist", allow_offset=True).offset is None
    with pytest.raises(InputError, match="no offset"):
        prepare(TABLE, formula)


@pytest.mark.parametrize(
    "response",
    ["log(zinc)", "log10(1 + zinc)", "log1p(zinc)", "2 * sqrt(zinc - 3)", "logit(zinc / 2000)"],
)
def test_back_transform(response):
    data = prepare(TABLE, response)
    np.testing.assert_allclose(data.back_transform(data.y), MEUSE.zinc)
    assert (np.diff(data.back_transform(np.linspace(-9, 9, 50))) >= 0).all()


@pytest.mark.parametrize("response", ["zinc", "1 / zinc", "-log(zinc)", "log(zinc / lead)"])
def test_no_back_transform(response):
    assert prepare(TABLE, response).back_transform is None


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (None, "columns of the table are: x, y, cadmium"),
        ("zinc ~", "both sides"),
        ("zink ~ 1", "Did you mean 'zinc'"),
        ("zinc ~ zinc", "both sides"),
        ("zinc ~ dist^2", "inside I()"),
        ("zinc ~ 2 * dist", "inside I()"),
        ("zinc ~ dist elev", "Cannot read"),
        ("zinc ~ log(dist", "brackets"),
        ("zinc ~ log(dist, 10)", "Cannot read"),
        ("zinc ~ log(dist)", "(in row 12, dist is 0). A logarithm needs positive"),
        ("zinc ~ I(9^9^9^9)", "no finite value"),
        ("zinc ~ poly(dist, 1000000)", "from 1 to 20"),
        ("zinc ~ poly(lime, 2)", "distinct values"),
        ("zinc ~ dist * offset(elev)", "added by itself"),
        ("zinc ~ 0", "no term"),
        ("zinc ~ " + "*".join(f"I(dist^{k})" for k in range(40)), "limit of 1,000"),
        ("zinc ~ " + "dist + " * 300 + "1", "limit of 2,000"),
        ("zinc ~ I(" + "-" * 1500 + "dist)", "too long"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_formulas(formula, message):
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(TABLE, formula)


@pytest.mark.parametrize(
    "term",
    ["open({path!r}, 'w')", "{{open({path!r}, 'w')}}", "I(dist.to_csv({path!r}))", "Q({path!r})"],
)
def test_a_formula_runs_no_code(term, tmp_path):
    term = term.format(path=str(tmp_path / "made"))
    for formula in (f"zinc ~ {term}", f"{term} ~ 1"):
        with pytest.raises(InputError):
            prepare(TABLE, formula)
    data = prepare(MEUSE.rename(columns={"elev": term}), f"zinc ~ dist + `{term}`")
    np.testing.assert_array_equal(data.design[:, 2], MEUSE.elev)
    assert not list(tmp_path.iterdir())


WORDS = [
    *("dist", "elev", "soil", "lead", "log(", "I(", "C(", "poly(", "offset(", "scale(", "eval("),
    *("0", "1", "2", "'a'", "**", "==", "df=", *"+-*/:^(),.~[`", " ", ")", ")", "+", "+"),
]
terms = st.recursive(
    st.sampled_from(["dist", "elev", "C(lime)", "1", "0", "poly(lead, 2)", "offset(elev)"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/:"), inner).map("".join),
        st.tuples(st.sampled_from(["({})", "({})^2", "-{}", "I({})", "exp({})"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        ),
    ),
    max_leaves=5,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=600)
@given(st.one_of(terms, st.lists(st.sampled_from(WORDS), max_size=7).map("".join), st.text()))
def test_any_formula_is_refused_or_gives_a_usable_design(right):
    try:
        data = prepare(TABLE, f"zinc ~ {right}", allow_offset=True)
    except InputError:
        return
    assert data.design.shape == (len(MEUSE), len(data.terms))
    assert np.linalg.matrix_rank(data.design / np.abs(data.design).max(axis=0)) == len(data.terms)


def test_the_bound_on_coefficients_is_tight_for_products(monkeypatch):
    monkeypatch.setattr(expansion, "MOST_COEFFICIENTS", 7)
    assert len(prepare(TABLE, "zinc ~ dist * elev * lead").terms) == 1 + 7
    with pytest.raises(InputError, match="limit"):
        prepare(TABLE, "zinc ~ dist * elev * lead + copper")
