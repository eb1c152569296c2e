"""What a user can say about how to read a record. `read_record` describes each."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.options import idle_option
from jaxchar.records import age_models, cores
from jaxchar.records.age_models import AgeModel
from jaxchar.records.columns import MEASURES, ROLES, refuse_unknown_roles
from jaxchar.records.tables import PathLike, Table


@dataclass(frozen=True)
class Reading:
    columns: Mapping[str, str] | None = None
    age_unit: str | None = None
    age_model: AgeModel | PathLike | None = None
    extrapolate: bool = False
    round_counts: bool = False
    measure: str | None = None
    depth_unit: str | None = None
    age_model_sheet: str | None = None
    age_model_unit: str | None = None
    age_model_columns: Mapping[str, str] | None = None
    classes: Sequence[str] = ()
    tie_depths: Sequence[float] = ()
    least_samples: int = limits.MIN_SAMPLES

    def __post_init__(self) -> None:
        refuse_unknown_roles(self.columns or {}, ROLES)
        object.__setattr__(
            self,
            "classes",
            [self.classes] if isinstance(self.classes, str) else list(self.classes or ()),
        )
        try:
            object.__setattr__(
                self,
                "tie_depths",
                np.array(self.tie_depths if self.tie_depths is not None else (), float)
                .ravel()
                .tolist(),
            )
        except (TypeError, ValueError):
            raise InputError(f"tie_depths must be numbers, not {self.tie_depths!r}.") from None
        if self.measure not in (None, *MEASURES):
            raise InputError(f"measure must be one of {', '.join(MEASURES)}, not {self.measure!r}.")

    def idle_notes(self) -> list[str]:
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
