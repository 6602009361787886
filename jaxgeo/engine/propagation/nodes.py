"""Find the posterior of the scalar parameters, and fit the terms at nodes that cover it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.inference.lattice import Nodes, Patch
from jaxgeo.core.inference.search import climb, find_mass
from jaxgeo.core.numerics.arrays import AnyArray
from jaxgeo.core.numerics.batching import call, take, to_host
from jaxgeo.core.numerics.weights import normalised
from jaxgeo.core.propagation.held_out import Node
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.propagation.sites import TOLERANCE, Fit, Sites
from jaxgeo.runtime.mapping import map_items

SAMPLER = "ep"
UNSETTLED = 50 * TOLERANCE
"""A change in the terms that spoils a fit. Rounding alone can keep it above the tolerance."""

MOST_FAILED = 0.01
_MANY_LOCATIONS = 5000


def _fit(task: tuple[LatentGaussian, Sites], position: Float[Array, " d"]) -> Fit:
    return task[0].fit(position, task[1])


def fit_each(
    model: LatentGaussian, positions: Float[np.ndarray, "s d"], start: Sites, stage: str | None
) -> Fit:
    given = {"item_bytes": model.node_bytes(), "most_on_cpu": 1}
    return map_items(_fit, (model, start), positions, **given, stage=stage)


def size_class(model: LatentGaussian) -> int:
    """From 0 to 3. With many locations nodes are dear, and the posterior is nearly normal."""
    return int(np.searchsorted([50, 500, _MANY_LOCATIONS], len(model.windows.points)))


def node_count(model: LatentGaussian) -> int:
    """Nodes in each shift."""
    d, count = len(model.priors.coordinates), (89, 55, 21, 13)[size_class(model)]
    return max(int(count * 1.7 ** (d - 3)), 13) if d else 5


def too_coarse(model: LatentGaussian) -> str:
    wider = 2 * model.windows.neighbours
    return f"the sparse approximation is too coarse; try --approximation vecchia:{wider}"


@dataclass(frozen=True, eq=False)
class Rule:
    """Weighted nodes, and the fit at each, with all the shifts end to end."""

    nodes: Nodes
    fits: Fit

    @property
    def positions(self) -> Float[np.ndarray, "s d"]:
        return np.concatenate(list(self.nodes.positions))

    @property
    def log_weights(self) -> Float[np.ndarray, " s"]:
        return np.asarray(self.fits.log_evidence + self.nodes.log_volumes.ravel(), float)

    def failed(self, log_weights: Float[np.ndarray, " s"], change: AnyArray) -> float:
        """The weight of the nodes whose terms did not settle, and of those that gave no number.

        The latter's is unknown, so it is taken to follow the density of the nodes.
        """
        lost = ~np.isfinite(log_weights)
        if lost.all():
            return 1.0
        crowding = normalised(-2 * self.nodes.log_volumes.ravel())
        return float(normalised(log_weights) @ (change > UNSETTLED) + crowding @ lost)


@dataclass(frozen=True, eq=False)
class Mass:
    """Where the posterior given all the data lies, and terms that fit there."""

    model: LatentGaussian
    patch: Patch
    scouts: Patch
    sites: Sites

    @classmethod
    def of(cls, model: LatentGaussian) -> "Mass":
        starts = model.priors.starts()
        d, best = starts.shape[1], -np.inf
        sites = to_host(call(LatentGaussian.first_sites, model, starts[0]))

        def log_density(positions: np.ndarray) -> np.ndarray:
            nonlocal sites, best
            fits = fit_each(model, positions, sites, "searching")
            heights = np.where(fits.change <= UNSETTLED, fits.log_evidence, np.nan).astype(float)
            if (heights > best).any():
                sites, best = take(fits.sites, np.nanargmax(heights)), np.nanmax(heights)
            return heights

        patch = scouts = Patch(starts.mean(0), np.eye(d))
        heights = log_density(starts[:1])
        if d and len(model.windows.points) > _MANY_LOCATIONS:
            heights = np.append(heights, log_density(starts[1:]))
            first = starts[np.nan_to_num(heights, nan=-np.inf).argmax()]
            patch = climb(log_density, Patch(first, 0.1 * np.eye(d)))
        elif d:
            patch = find_mass(log_density, starts, scouts, node_count(model))
        if not np.isfinite(best + patch.root.sum()):
            raise InputError(
                "Expectation propagation did not settle on these data. Use --sampler nuts, or "
                "--precision float64 if this ran in float32."
            )
        return cls(model, patch, scouts, sites)

    def narrowed(self) -> Patch:
        """A patch's nodes spread 1.8 times its root, so a short rule has too few that count."""
        return self.patch._replace(
            root=self.patch.root * (1, 1, 0.75, 0.75)[size_class(self.model)]
        )

    def node(self, position: Float[np.ndarray, " d"]) -> Node:
        sites = take(fit_each(self.model, position[None], self.sites, None).sites, 0)
        return call(Node.of, self.model, position, sites)

    def rule(self, nodes: Nodes) -> Rule:
        positions = np.concatenate(list(nodes.positions))
        return Rule(nodes, fit_each(self.model, positions, self.sites, "fitting nodes"))
