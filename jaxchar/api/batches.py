"""Records fitted one by one, for a batch or a network. Each is kept as it ends."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxchar.api.running import Output, as_fitted
from jaxchar.errors import InputError
from jaxchar.helpers import Job, have_jax
from jaxchar.history.agreement import with_agreement
from jaxchar.history.findings import Findings, Fitted
from jaxchar.history.fires import Chronology, EpisodeDraws, Fires
from jaxchar.machine import is_only_process
from jaxchar.methods import Method
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
from jaxchar.records.known_fires import KnownFires
from jaxchar.region.proxies import ProxyTests
from jaxchar.results import storage
from jaxchar.results.checkpoints import CheckpointFolder
from jaxchar.sampling.session import Session, side_by_side

_FEWEST_IN_A_NETWORK = 2


class RecordExtras(NamedTuple):
    """What is given for the records, by their names."""

    known: Mapping[str, KnownFires]
    theirs: Mapping[str, TheirResults] = {}
    proxies: ProxyTests | None = None

    def of_record(self, name: str) -> "RecordExtras":
        return RecordExtras(
            {name: self.known[name]} if name in self.known else {},
            {name: self.theirs[name]} if name in self.theirs else {},
            self.proxies and self.proxies.of_record(name),
        )


def fit_each(
    records: Sequence[Record],
    extras: RecordExtras,
    session: Session[Method],
    folder: CheckpointFolder | None,
    output: Output,
    is_network: bool = False,
) -> dict[str, Findings | str | None]:
    """Each one's findings; or why it has none; or None if time ran out before it was begun.

    A network's are `Fitted`, with their episodes.
    """
    method, begun = session.settings, list[Record]()
    # Hosts could disagree about what is finished, so a cluster relies on checkpoints alone.
    parts = folder if len(records) > 1 and is_only_process() else None
    is_on_the_cpu = session.executor.concurrent_jobs > 1
    in_helpers = len(records) > 1 and (not method.uses_jax or (have_jax() and is_on_the_cpu))

    def fit_one(record: Record, session: Session) -> Findings | str | None:
        name, stage = record.name, f"episodes of {record.name}"
        arrays = session.recall(stage) if is_network else None
        if parts and parts.has_part(name) and (arrays or not is_network):
            saved = storage.load(parts.part(name), draws=output.holds_draws)
            episodes = {name: _as_episodes(arrays, as_fitted(record, method))} if arrays else {}
            return Fitted(saved.tables, saved.draws, saved.run, None, episodes)
        # However short the time, each run gets somewhere.
        if len(begun) >= (_FEWEST_IN_A_NETWORK if is_network else 1) and session.is_out_of_time():
            return None
        begun.append(record)
        part = parts.part(name) if parts else None
        fit = functools.partial(_fitted, method, record, extras.of_record(name), output, part)
        outcome = Job(fit, is_network).result() if in_helpers else fit(is_network, session)
        if parts and isinstance(outcome, Fitted):
            _, fires, exposure = outcome.episodes[name]
            places = {field: np.asarray(values) for field, values in fires._asdict().items()}
            session.remember(stage, places | {"exposure": exposure})
        return outcome

    outcomes = side_by_side(fit_one, records, session, "lakes" if is_network else "records")
    return dict(zip((record.name for record in records), outcomes, strict=True))


def _as_episodes(arrays: Mapping[str, np.ndarray], record: Record) -> EpisodeDraws:
    draws, *places = (arrays[name] for name in Fires._fields)
    return EpisodeDraws(Chronology(record), Fires(int(draws), *places), arrays["exposure"])


def _fitted(
    method: Method,
    record: Record,
    extras: RecordExtras,
    output: Output,
    part: Path | None,
    keeps_episodes: bool,
    session: Session | None = None,
) -> Findings | str:
    """One record, saved as a batch's `part`; or why it has no fit. A helper has no `session`."""
    try:
        findings = method.fit(record, session or Session(method), extras.known.get(record.name))
        if extras.proxies:
            findings = extras.proxies.with_lake(findings)
        findings = with_agreement(findings, extras.theirs)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return f"{record.name}: {error}"
    run = output.run
    findings.run["log_axis"] = run.log_axis
    plain = Findings(findings.tables, findings.draws, findings.run)
    if part:
        Job(storage.save_part, plain, part, report=run.report, draws=run.draws).result()
    kept = findings if keeps_episodes else plain
    is_held = output.holds_draws if part else run.draws
    return kept if is_held else dataclasses.replace(kept, draws={})
