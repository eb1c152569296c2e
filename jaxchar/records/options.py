"""What a user can say about how to read a record. `read_record` describes each."""

from collections.abc import Mapping
from dataclasses import dataclass

from jaxchar.errors import InputError
from jaxchar.records.age_models import AgeModel, read_age_model
from jaxchar.records.columns import MEASURES, ROLES, refuse_unknown_roles
from jaxchar.records.tables import PathLike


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

    def __post_init__(self) -> None:
        refuse_unknown_roles(self.columns or {}, ROLES)
        if self.measure not in (None, *MEASURES):
            raise InputError(f"measure must be one of {', '.join(MEASURES)}, not {self.measure!r}.")

    def ages_between(self, shallowest: float, deepest: float) -> AgeModel:
        """The age model, read only as far as samples at these depths need it."""
        if isinstance(self.age_model, AgeModel):
            return self.age_model
        assert self.age_model is not None
        return read_age_model(
            self.age_model,
            age_unit=self.age_model_unit or self.age_unit,
            sheet=self.age_model_sheet,
            columns=self.age_model_columns,
            depth_unit=self.depth_unit,
            depths=(shallowest, deepest),
        )
