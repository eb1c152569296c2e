"""Files and DataFrames to checked records, site tables and age models. Imports no JAX.

A record is read in three steps, and a new form of file goes into the step where it differs.

1. Bytes to cells. A new file format goes in `cells`; a new kind of preamble or clutter in
   `table_files`, which finds the header. Both serve every reader, and give a `tables.Table`.
2. Cells to columns. A new name for a column goes in `columns`; a new unit in `charcoal_units` or
   `units`; an archive's layout in `layouts`. `cores` parts a table by site, and `sample_columns`
   picks the columns to use.
3. Columns to samples. `samples` calls `drives`, `intervals`, `amounts` and `plausibility`, and
   `record` holds the result.

Each other kind of table has its own module over step 1: `age_models`, `sites`, `known_fires`,
`proxies` and `charanalysis`. `gathering` collects many records and chooses among them.
"""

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
