"""How one record is to be read: the user's options, and the age model that they name."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxchar import limits
from jaxchar.notes import Note
from jaxchar.options import ReadingOptions, idle_option
from jaxchar.records import age_models, cores
from jaxchar.records.age_models import AgeModel
from jaxchar.records.columns import ROLES, refuse_unknown_roles
from jaxchar.records.tables import Table


@dataclass(frozen=True, kw_only=True)
class Reading(ReadingOptions):
    least_samples: int = limits.MIN_SAMPLES

    def __post_init__(self) -> None:
        for name in ("classes", "tie_depths"):  # One may be given alone, and none as an empty list.
            values = getattr(self, name)
            object.__setattr__(
                self, name, np.ravel([] if values is None else values).tolist() or None
            )
        super().__post_init__()
        refuse_unknown_roles(self.columns or {}, ROLES)

    def idle_notes(self) -> list[Note]:
        of_a_model = ("extrapolate", "age_model_sheet", "age_model_unit", "age_model_columns")
        idle = [name for name in of_a_model if getattr(self, name) and self.age_model is None]
        flags = (f"--{name.replace('_', '-').removesuffix('s')}" for name in idle)
        return [idle_option(flag, "there is no --age-model") for flag in flags]

    @functools.cached_property
    def dated_sites(self) -> cores.Cores:
        """The age model's table for each site that it names."""
        if self.age_model is None or isinstance(self.age_model, AgeModel):
            return {}
        return cores.by_site(age_models.read_age_table(self.age_model, self.age_model_sheet), {})

    def ages_for(self, record: Table, shallowest: float, deepest: float) -> AgeModel:
        """This record's age model, read only as far as samples at these depths need it."""
        if isinstance(self.age_model, AgeModel):
            return self.age_model
        names = [record.site, *cores.names_of(record)] if len(self.dated_sites) > 1 else []
        found = (name for name in names if len(cores.matching(self.dated_sites, name)) == 1)
        site = next(found, record.site or None) if names else None
        return age_models.from_table(
            cores.choose(self.dated_sites, site, str(self.age_model))[1],
            self.age_model_columns or {},
            self.age_model_unit or self.age_unit,
            self.depth_unit,
            (shallowest, deepest),
        )
