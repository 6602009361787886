"""The split priors as a scikit-learn splitter. It works without scikit-learn."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from jaxgeo.analyses.cv.holdout import Holdout
from jaxgeo.analyses.cv.region import read_region
from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.core.errors import InputError
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Sites
from jaxgeo.dataset.prepare import prepare_sites
from jaxgeo.dataset.wording import rows_named


@dataclass(frozen=True, eq=False)
class SpatialSplit:
    """Pass one as `cv=` to scikit-learn. The options, and so the splits, are those of `cv`.

    Args:
        coords: the names of two columns of X, or an n × 2 array or table when the coordinates are
            not among the features. By default they are found by name, or X itself is two columns.
        strata: `quadrants`, `kmeans:K`, a column of X, or `groups` for those passed to `split`.
        groups: rows to hold out together: `site`, a column of X, or `groups` as for `strata`.
        at: the points of the map, for `nndm` and `knndm`: a path, a table or an m × 2 array.
        window: instead, its outline.
        intensity: a result of `pattern` with a trend, or its folder.
    """

    split_prior: str | None = None
    _: KW_ONLY
    coords: Any = field(default=None, repr=False)
    distance: str = "auto"
    holdout: Holdout = None
    splits: int | Sequence[Sequence[int]] | None = None
    strata: str | None = None
    folds: int | None = None
    block_size: float | None = None
    buffer: float | None = None
    seed: int = 0
    groups: str | None = None
    at: Any = field(default=None, repr=False)
    window: Any = field(default=None, repr=False)
    crs: Any = None
    intensity: Any = field(default=None, repr=False)

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the training and the test positions of each split. Buffers are in neither."""
        splits = self._draw(X, groups)
        return ((splits.training(i), held) for i, held in enumerate(splits.held_out))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of splits, which depends on the sites."""
        return len(self._draw(X, groups))

    def get_metadata_routing(self) -> Any:
        """Ask scikit-learn for `groups`, when its metadata routing is on."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        request.split.add_request(param="groups", alias=True)
        return request

    def _draw(self, features: Any, groups: Any) -> Splits:
        names = (
            "split_prior",
            "holdout",
            "splits",
            "strata",
            "folds",
            "block_size",
            "buffer",
            "seed",
            "groups",
            "intensity",
        )
        options = {name: getattr(self, name) for name in names}
        sites = self._sites(features, groups)
        return make_splits(sites, region=read_region(sites, self.at, self.window), **options)[0]

    def _sites(self, features: Any, groups: Any) -> Sites:
        separate = np.ndim(self.coords) == 2
        columns = _columns(self.coords if separate else features)
        n = len(next(iter(columns.values())))
        if features is not None and np.shape(features)[0] != n:
            raise InputError(
                f"coords has {n} rows and X has {np.shape(features)[0]}. To split subsets, as in "
                "a nested search, make the coordinates columns of X and give their names."
            )
        names = None if separate else self.coords
        if separate and len(columns) == 2:
            names = list(columns)
        if separate and hasattr(features, "columns"):
            columns = _columns(features) | columns
        if "groups" in (self.strata, self.groups) and groups is not None:
            columns["groups"] = groups
        sites = prepare_sites(columns, coords=names, distance=self.distance, crs=self.crs)
        if len(sites.rows) < n:
            raise InputError(
                f"Coordinates are missing in {rows_named(np.delete(np.arange(n), sites.rows))}. "
                "Remove those rows first."
            )
        return sites


def _columns(table: Any) -> dict[str, Any]:
    if hasattr(table, "columns"):
        return {str(name): table[name] for name in table.columns}
    if np.ndim(table) != 2 or np.shape(table)[1] != 2:
        raise InputError(
            "SpatialSplit needs the sites: an X with named columns, an X that is just the two "
            "coordinates, or an n × 2 array as coords."
        )
    return dict(zip("xy", np.asanyarray(table).T, strict=True))
