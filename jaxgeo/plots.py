"""Every plot, named for the command whose result it takes.

Each is `plot(result, ax=None, **options)`. It draws on those matplotlib axes, or on a new figure's,
and returns them. A result that was saved and loaded again serves as well as a fresh one.
"""

from jaxgeo.report.plots.cv import plot_by_distance as cv_by_distance
from jaxgeo.report.plots.cv import plot_coverage as cv_coverage
from jaxgeo.report.plots.cv import plot_differences as cv_differences
from jaxgeo.report.plots.cv import plot_distances as cv_distances
from jaxgeo.report.plots.cv import plot_learning_curve as cv_learning_curve
from jaxgeo.report.plots.cv import plot_map as cv_map
from jaxgeo.report.plots.cv import plot_pareto_k as cv_pareto_k
from jaxgeo.report.plots.cv import plot_pit as cv_pit
from jaxgeo.report.plots.cv import plot_strata as cv_strata
from jaxgeo.report.plots.fit import plot_posterior as fit_posterior
from jaxgeo.report.plots.fit import plot_trace as fit_trace
from jaxgeo.report.plots.influence import plot_curve as influence_curve
from jaxgeo.report.plots.influence import plot_map as influence_map
from jaxgeo.report.plots.krige import plot_map as krige_map
from jaxgeo.report.plots.maps import plot_data as data_map
from jaxgeo.report.plots.outliers import plot_inflation as outliers_inflation
from jaxgeo.report.plots.outliers import plot_map as outliers_map
from jaxgeo.report.plots.outliers import plot_residuals as outliers_residuals
from jaxgeo.report.plots.pattern import plot_curve as pattern_curve
from jaxgeo.report.plots.pattern import plot_intensity as pattern_intensity
from jaxgeo.report.plots.pattern import plot_labelling as pattern_labelling
from jaxgeo.report.plots.pattern import plot_points as pattern_points
from jaxgeo.report.plots.study import plot_study as study
from jaxgeo.report.plots.variogram import plot_cloud as variogram_cloud
from jaxgeo.report.plots.variogram import plot_correlogram as variogram_correlogram
from jaxgeo.report.plots.variogram import plot_directions as variogram_directions
from jaxgeo.report.plots.variogram import plot_variogram as variogram
from jaxgeo.report.plots.wombling import plot_map as wombling_map

__all__ = [
    "cv_by_distance",
    "cv_coverage",
    "cv_differences",
    "cv_distances",
    "cv_learning_curve",
    "cv_map",
    "cv_pareto_k",
    "cv_pit",
    "cv_strata",
    "data_map",
    "fit_posterior",
    "fit_trace",
    "influence_curve",
    "influence_map",
    "krige_map",
    "outliers_inflation",
    "outliers_map",
    "outliers_residuals",
    "pattern_curve",
    "pattern_intensity",
    "pattern_labelling",
    "pattern_points",
    "study",
    "variogram",
    "variogram_cloud",
    "variogram_correlogram",
    "variogram_directions",
    "wombling_map",
]
