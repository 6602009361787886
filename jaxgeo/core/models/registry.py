"""Every model, by the name that users give it."""

from typing import NamedTuple

from jaxgeo.core.models.families import Binomial, Family, Normal, Poisson, Student
from jaxgeo.core.models.gamma import Gamma
from jaxgeo.core.models.gaussian import Gaussian
from jaxgeo.core.models.glg import GaussianLogGaussian
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.negative_binomial import NegativeBinomial
from jaxgeo.core.models.preferential import Preferential
from jaxgeo.core.models.student_t import StudentT


class Kind(NamedTuple):
    """A likelihood, with or without a spatial field.

    Attributes:
        linear: the model that integrates the field out, if there is one. Otherwise the rows follow
            `family` independently, given the trend and any field.
    """

    family: type[Family]
    spatial: bool = True
    linear: type[LinearModel] | None = None

    @property
    def scalars(self) -> tuple[str, ...]:
        """Its parameters, but for β and those of the correlation."""
        field = ("sill", "nugget") * self.spatial
        return self.linear.scalars if self.linear else field + self.family.scalars

    @property
    def has_field(self) -> bool:
        """Whether it has a latent variable at each site."""
        return self.linear.has_field if self.linear else self.spatial

    @property
    def discrete(self) -> bool:
        return self.family.support in ("counts", "successes")


MODELS = {
    "gaussian": Kind(Normal, linear=Gaussian),
    "student-t": Kind(Student, linear=StudentT),
    "glg": Kind(Normal, linear=GaussianLogGaussian),
}
PAPER_MODELS = tuple(MODELS)
MODELS["preferential"] = Kind(Normal, linear=Preferential)


def register(name: str, family: type[Family]) -> None:
    """Add `independent-NAME`, and, if the family has a link, NAME with a field on that scale."""
    MODELS[f"independent-{name}"] = Kind(family, spatial=False)
    if family.link:
        MODELS[name] = Kind(family)


register("gaussian", Normal)
register("student-t", Student)
register("poisson", Poisson)
register("binomial", Binomial)
register("negative-binomial", NegativeBinomial)
register("gamma", Gamma)
