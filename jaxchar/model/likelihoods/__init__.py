"""How counts scatter about their mean. Each likelihood is one file, named here."""

from jaxchar.model.likelihoods.base import Likelihood
from jaxchar.model.likelihoods.negbin import NegativeBinomial
from jaxchar.model.likelihoods.poisson import Poisson

LIKELIHOODS: dict[str, type[Likelihood]] = {"poisson": Poisson, "negbin": NegativeBinomial}
