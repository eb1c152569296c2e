"""Any records as one curve, with no fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxchar import limits
from jaxchar.api.result import Result, as_result
from jaxchar.api.running import input_files
from jaxchar.output import storage
from jaxchar.output.locks import locked
from jaxchar.proxies import findings as proxy_findings
from jaxchar.records.choice import choose
from jaxchar.records.gathering import RecordLike, gather
from jaxchar.records.tables import PathLike
from jaxchar.region import findings
from jaxchar.region_options import (
    CompositeOptions,
    ProxyOptions,
    SiteChoice,
    SynthesisOptions,
    take,
)


def composite(
    records: RecordLike | Sequence[RecordLike],
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    report: bool = True,
    **options: Any,
) -> Result:
    """Join any records into one curve of charcoal. They need no fit and no coordinates.

    The curve is `result.composite`. `result.tables["left_out"]` says why any record is not in it.

    Args:
        records: Records, sites, or files. A file may hold many records, or be a table of sites.
        out: A folder for the results.
        **options: The command's flags, such as `composite`, `bin`, `smooth`, `base_period`,
            `names`, `box`, `where`, `group`, `zones` and `proxy`; and those of `read_record`.
    """
    choice, synthesis = take(SiteChoice, options), take(SynthesisOptions, options)
    common, beside = take(CompositeOptions, options), take(ProxyOptions, options)
    read, unread = gather(records, {"least_samples": limits.MIN_COMPOSITE_SAMPLES} | options)
    inputs = input_files(read, records, choice.site_table, beside.input_files())
    with locked(out):
        if out is not None:
            tables = findings.table_names(synthesis, True, bool(common.zones))
            tables += proxy_findings.TABLES * bool(beside.proxy)
            storage.check_free(Path(out), (), {}, False, tables, overwrite=overwrite, inputs=inputs)
        chosen, unchosen = choose(read, choice) if read else ([], {})
        composed = findings.compose(
            chosen, synthesis, common.seed, common.age_range, unread | unchosen
        )
        found = findings.composite_findings(composed, synthesis, common)
        if beside.proxy:
            tests = proxy_findings.ProxyTests(beside, composed.records, is_region=True)
            found = tests.with_composite(found, composed.whole, composed.about["bin"])
        if out is not None:
            storage.save(found, out, overwrite=overwrite, report=report, inputs=inputs)
    return as_result(found)
