import os
import re
from base64 import b64decode

import jax
import matplotlib
import numpy as np
import pytest

import jaxgeo
from jaxgeo.analyses.cost.result import CostResult
from tests.saved import altered, saved
from tests.support import data_path


@pytest.fixture
def page(tmp_path):
    return lambda result: jaxgeo.write_report(result, tmp_path).read_text(encoding="utf-8")


def headings(html):
    return [title.split()[0] for title in re.findall("<h2>(.*?)</h2>", html)]


def test_a_cv_page_runs_from_the_verdict_to_the_command(page):
    html = page(saved("cv"))
    assert html.index('class="verdict"') < html.index("<aside>") < html.index("<h2>")
    assert headings(html) == ["Which", "Where", "Every", "Strata", "Calibration", "Can", "To"]
    assert all(f'alt="Log score of {name} by site"' in html for name in saved("cv")["models"])


@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_one_custom_model_with_no_coordinates(page):
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    model = jaxgeo.CustomModel(
        log_likelihood=lambda p, mask: (mask * jax.scipy.stats.norm.logpdf(y, p["mean"])).sum(),
        predictive=lambda key, p, mask: p["mean"] + jax.random.normal(key, y.shape),
        draws={"mean": rng.normal(y.mean(), len(y) ** -0.5, (4, 100))},
    )
    html = page(jaxgeo.cv_custom(y, models=model, splits=5))
    assert "There is no second model" in html
    assert "by site" not in html
    assert "made in Python" in html


def test_nothing_is_finite(page):
    def nulled(value):
        if isinstance(value, dict):
            return {key: item if key == "weight" else nulled(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(nulled, value))
        return None if isinstance(value, float) else value

    def alter(document, arrays):
        document["comparison"] = []
        for name, model in document["models"].items():
            document["models"][name] = nulled(model) | {"seconds": model["seconds"]}
        arrays |= {key: array * np.nan for key, array in arrays.items() if key.endswith("/pit")}

    html = page(altered("cv", alter))
    assert "Calibration" not in headings(html)
    assert "have not converged. " in html
    assert "24 values are not finite" in html
    assert not re.search(r">(nan|None)<", html)


def test_a_hundred_thousand_sites_make_a_small_page(page):
    def alter(document, arrays):
        rng, n = np.random.default_rng(0), 100_000
        arrays |= {"row": np.arange(n), "coords": rng.random((n, 2)), "y": rng.random(n)}
        document["n"], held = n, np.arange(0, n, 2)
        for model in document["models"].values():
            model["sites"] = {key: rng.random(len(held)).tolist() for key in model["sites"]}
            model["sites"]["row"] = held.tolist()

    assert len(page(altered("cv", alter))) < 3e6


def test_the_users_matplotlib_settings_neither_matter_nor_change(page):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "#123456"}):
        drawing = b64decode(re.search('base64,(.*?)"', page(saved("variogram")))[1])
        assert matplotlib.rcParams["text.usetex"]
    assert b"Semivariance" in drawing
    assert b"#123456" not in drawing


def test_a_failed_write_keeps_the_old_page(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        jaxgeo.write_report(saved("variogram"), tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("given", [[], None, [3], {"format": 1}.values()])
def test_what_is_not_a_result_is_refused(page, given):
    with pytest.raises(jaxgeo.InputError, match="A report takes results"):
        page(given)


@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_a_likelihood_fit_and_an_interpolation_have_pages(page, tmp_path):
    rain, fix = data_path("swiss_outliers.csv"), {"range": 4e4, "nugget": 2e3}
    html = page(jaxgeo.fit(rain, "rainfall", method="ml", fix=fix))
    assert re.findall('alt="(.*?)"', html) == ["Map of the data"]
    (tmp_path / "report.html").unlink()
    html = page(jaxgeo.krige(rain, "rainfall", method="idw", leave_one_out=True))
    assert re.findall('alt="(.*?)"', html) == ["Map of mean", "Map of residual"]


@pytest.mark.parametrize("command", ["cv", "fit"])
def test_a_regression_with_no_coordinates_has_no_map(page, command):
    def alter(document, arrays):
        for key in ("coords", "distance", "unit"):
            del document["settings"][key]
        arrays["coords"] = arrays["coords"][:, :0]

    html = page(result := altered(command, alter))
    assert "24 rows" in html
    assert not re.search('alt="(Map|[^"]*by site)', html)
    with pytest.raises(jaxgeo.InputError, match="no coordinates"):
        jaxgeo.plots.data_map(result)


def test_a_cost_result_has_a_page_of_tables(page):
    times = {"gaussian": {"mc": {"seconds": 123.0}}}
    document = saved("cv").to_dict() | {"command": "cost", "models": times}
    document["settings"]["mc_splits"] = 2
    assert "<td>123</td>" in page(CostResult(document))
