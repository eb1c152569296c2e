"""Files and DataFrames to checked records, site tables and age models. Imports no JAX."""

from jaxchar.records.age_models import AgeModel, read_age_model
from jaxchar.records.record import Record, read_record, read_records
from jaxchar.records.sites import Site, check_sites, read_sites

__all__ = [
    "AgeModel",
    "Record",
    "Site",
    "check_sites",
    "read_age_model",
    "read_record",
    "read_records",
    "read_sites",
]
