import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import jaxgeo
from jaxgeo import plots
from jaxgeo.report.calibration import calibrations
from tests.saved import altered, saved

NEED_MORE = ("study", "outliers_inflation", "pattern_labelling", "wombling_map")
NEED_MORE += ("cv_distances", "cv_by_distance", "cv_learning_curve")


def test_distances_and_curves_show_the_results_numbers():
    grid = np.mgrid[0:6, 0:5].reshape(2, -1).T ** 1.5
    data = {"x": grid[:, 0], "y": grid[:, 1], "z": np.sin(grid.sum(1))}
    options = {"split_prior": "nndm", "window": "hull", "learning_curve": True}
    result = jaxgeo.cv(data, "z", models="idw,mean", **options)
    held_out, mapped = drawn(plots.cv_distances, result).lines
    assert held_out.get_xdata().max() == result.predictions().distance.max()
    assert mapped.get_xdata().mean() == pytest.approx(result["distances"]["map"], rel=0.02)
    for key in ("by_distance", "learning_curve"):
        line = drawn(getattr(plots, f"cv_{key}"), result, measure="mae").lines[1]
        assert line.get_ydata().tolist() == result["models"]["mean"][key]["mae"]
    with pytest.raises(jaxgeo.InputError, match="--learning-curve"):
        drawn(plots.cv_learning_curve, saved("cv"))


def drawn(plot, result, **options):
    return plot(result, Figure().add_subplot(), **options)


@pytest.mark.parametrize("name", [name for name in plots.__all__ if name not in NEED_MORE])
def test_every_plot_draws_on_the_axes_given_and_labels_them(name):
    ax, command = Figure().add_subplot(), name.split("_")[0].replace("data", "fit")
    assert getattr(plots, name)(saved(command), ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()
    assert ax.get_ylabel() or name == "cv_differences"
    if name.endswith(("map", "points", "intensity")):
        assert ax.get_aspect() == 1


@pytest.mark.parametrize("name", plots.__all__)
def test_the_wrong_kind_of_result_is_refused(name):
    with pytest.raises(jaxgeo.InputError, match="This plot takes"):
        drawn(getattr(plots, name), saved("cv" if name.startswith("pattern") else "pattern"))


def test_differences_reach_two_data_errors():
    result = saved("cv")
    second = result["comparison"][1]
    bar = drawn(plots.cv_differences, result).containers[1].lines[2][0].get_segments()[0]
    np.testing.assert_allclose(bar[:, 0], second["difference"] + second["se_data"] * np.r_[-2, 2])


def test_a_map_finds_each_site_by_its_row_when_rows_were_dropped():
    def alter(document, arrays):
        arrays["row"] = 3 * arrays["row"] + 1
        for model in document["models"].values():
            model["sites"]["row"] = [3 * row + 1 for row in model["sites"]["row"]]

    result, sites = altered("cv", alter), saved("cv")["models"]["gaussian"]["sites"]
    ax = drawn(plots.cv_map, result, model="gaussian")
    np.testing.assert_equal(
        ax.collections[0].get_offsets().data, result._arrays["coords"][sites["row"]]
    )
    assert ax.collections[0].get_array().tolist() == sites["log_score"]
    assert ax.texts[0].get_text() == f"row {3 * sites['row'][np.argmax(sites['log_score'])] + 1}"
    other = drawn(plots.cv_map, result, model="independent-gaussian")
    assert other.collections[0].get_clim() == ax.collections[0].get_clim()


@pytest.mark.parametrize("command", ["cv", "outliers", "influence"])
def test_a_map_does_not_break_at_the_date_line(command):
    def alter(document, arrays):
        document["settings"]["distance"] = "geographic"
        longitudes = (np.linspace(178, 182, 24) + 180) % 360 - 180
        arrays["coords"] = np.column_stack([longitudes, np.linspace(59, 61, 24)])

    ax = drawn(getattr(plots, f"{command}_map"), altered(command, alter))
    assert np.ptp(ax.get_xlim()) < 5
    assert ax.get_aspect() == pytest.approx(2)
    assert ax.get_xlabel() == "x (degrees)"


def test_sites_on_a_line_leave_the_map_some_height():
    result = altered("fit", lambda _, arrays: arrays["coords"].__imul__([1, 0]))
    ax = drawn(plots.data_map, result)
    assert np.ptp(ax.get_ylim()) > np.ptp(ax.get_xlim()) / 5


def test_coverage_of_intervals_that_are_half_as_wide_as_they_should_be():
    def alter(_, arrays):
        errors = norm.ppf((np.arange(2000) + 0.5) / 2000)
        arrays["predictions-0/pit"] = np.tile(norm.cdf(2 * errors), 3)
        arrays["predictions-0/row"] = np.tile(np.arange(2000), 3)

    found, levels = calibrations(altered("cv", alter))["gaussian"], np.array([0.5, 0.95])
    exact = 2 * norm.cdf(norm.ppf((1 + levels) / 2) / 2) - 1
    np.testing.assert_allclose(found.coverage(levels), exact, atol=1e-3)
    assert found.sites == 2000


@pytest.mark.parametrize("parameter", ["beta[Intercept]", "nugget"])
def test_a_posterior_plot_shows_the_draws_of_that_parameter(parameter):
    result = saved("fit")
    chains = [
        line.get_ydata() for line in drawn(plots.fit_trace, result, parameter=parameter).lines
    ]
    assert np.median(chains) == pytest.approx(result["parameters"][parameter]["estimate"])
