"""Any records as one curve, with no fit."""

from collections.abc import Sequence
from typing import Any

from jaxchar import limits
from jaxchar.api.result import Result, as_result
from jaxchar.api.running import input_files, take_run
from jaxchar.errors import without_folders
from jaxchar.options import (
    CompositeOptions,
    ProxyOptions,
    SiteChoice,
    SynthesisOptions,
    run_options,
)
from jaxchar.options.kinds import documented, take
from jaxchar.records.gathering import RecordLike, choose, gather
from jaxchar.region import findings as region_findings
from jaxchar.region import proxies
from jaxchar.results import storage
from jaxchar.results.folders import locked


@documented(run_options("composite"))
def composite(records: RecordLike | Sequence[RecordLike], **options: Any) -> Result:
    """Join any records into one curve of charcoal. They need no fit and no coordinates.

    The curve is `result.composite`. `result.tables["left_out"]` says why any record is not in it.

    Args:
        records: Records, sites, or files. A file may hold many records, or be a table of sites.
        **options: The command's flags, such as `composite`, `bin`, `smooth`, `base_period`,
            `names`, `box`, `where`, `group`, `zones` and `proxy`; and those of `read_record`.
    """
    run, proxy_options = take_run("composite", options), take(ProxyOptions, options)
    choice, synthesis = take(SiteChoice, options), take(SynthesisOptions, options)
    common = take(CompositeOptions, options)
    read, errors = gather(records, {"least_samples": limits.MIN_COMPOSITE_SAMPLES} | options)
    unread = {name: without_folders(why) for name, why in errors.items()}
    inputs = input_files(read, run, records, choice.site_table, proxy_options.input_files())
    with locked(run.out):
        if run.out is not None:
            tables = region_findings.table_names(synthesis, True, bool(common.zones))
            tables += proxies.TABLES if proxy_options.proxy else ()
            storage.check_free(run.out, tables, overwrite=run.overwrite, inputs=inputs)
        chosen, unchosen = choose(read, choice) if read else ([], {})
        composed = region_findings.compose(
            chosen, synthesis, common.seed, common.age_range, unread | unchosen
        )
        findings = region_findings.composite_findings(composed, synthesis, common)
        if proxy_options.proxy:
            tests = proxies.ProxyTests(proxy_options, composed.records, is_region=True)
            findings = tests.with_composite(findings, composed.whole, composed.about["bin"])
        if run.out is not None:
            storage.save(findings, run.out, overwrite=True, report=run.report, inputs=inputs)
    return as_result(findings)
