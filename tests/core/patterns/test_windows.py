"""A window with a notch, a hole and an island, against Shapely's clipping and plain sums."""

import numpy as np
import pytest
import shapely

from jaxgeo.core.patterns.intensity import KERNELS, choose_bandwidth, kernel_intensity, kernel_mass
from jaxgeo.core.patterns.polygon import Polygon

SHAPE = shapely.from_wkt(
    "MULTIPOLYGON (((0 0, 0 2, 1 2.2, 1 1, 2 1, 2 0, 0 0), (.3 .3, .7 .3, .5 .8, .3 .3)),"
    "((1.3 1.3, 2 1.4, 1.8 2, 1.3 1.3)))"
)
WINDOW = Polygon(SHAPE)
CENTRES = np.vstack([WINDOW.sample(np.random.default_rng(0), 20), [[0, 0], [1, 1], [1, 0]]])


def test_area_and_quadrature():
    nodes, weights = WINDOW.quadrature(64)
    assert WINDOW.area == pytest.approx(SHAPE.area)
    assert weights.sum() == pytest.approx(SHAPE.area)
    assert weights @ nodes / SHAPE.area == pytest.approx(SHAPE.centroid.coords[0])


def test_share_of_circles():
    radii = np.random.default_rng(1).uniform(0.05, 1.5, len(CENTRES))
    circles = shapely.boundary(shapely.buffer(shapely.points(CENTRES), radii, quad_segs=2000))
    exact = shapely.length(shapely.intersection(circles, SHAPE)) / shapely.length(circles)
    shares = WINDOW.circle_share(CENTRES, np.arange(len(CENTRES)), radii)
    assert shares == pytest.approx(exact, abs=1e-6)


def test_overlap_after_a_shift():
    shifts = np.random.default_rng(1).uniform(-1, 1, (50, 2))
    exact = [(SHAPE & shapely.affinity.translate(SHAPE, *shift)).area for shift in shifts]
    assert WINDOW.overlap(shifts) == pytest.approx(np.array(exact) / SHAPE.area, abs=1e-3)


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_mass_and_total_intensity(name):
    kernel = KERNELS[name]
    nodes, weights = WINDOW.quadrature(256)
    summed = [weights @ kernel.density(((nodes - c) ** 2).sum(1) / 0.36) / 0.36 for c in CENTRES]
    assert kernel_mass(WINDOW, CENTRES, kernel, 0.6) == pytest.approx(summed, abs=1e-4)
    total = weights @ kernel_intensity(CENTRES, WINDOW, nodes, kernel, 0.6, "diggle")
    assert total == pytest.approx(len(CENTRES), rel=1e-4)


@pytest.mark.parametrize("name", KERNELS)
def test_the_bandwidth_maximises_the_left_out_likelihood(name):
    kernel, rng = KERNELS[name], np.random.default_rng(0)
    points = WINDOW.first_inside(lambda count: rng.normal(0.8, 0.3, (count, 2)), 40)

    def likelihood(width):
        rest = [(np.delete(points, i, 0), WINDOW, points[[i]]) for i in range(len(points))]
        return np.prod([kernel_intensity(*left, kernel, width, "diggle") / 20 for left in rest])

    best = choose_bandwidth(points, WINDOW, kernel)
    assert likelihood(best) > max(likelihood(0.9 * best), likelihood(1.1 * best))
    assert choose_bandwidth(points.repeat(2, 0), WINDOW, kernel) == pytest.approx(best, rel=0.02)
