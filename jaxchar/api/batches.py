"""Fitting each of several records, and saving each as it ends."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxchar import pool
from jaxchar.api.running import Output, as_fitted
from jaxchar.backend import FAULTS_OF_A_RECORD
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


class _Fit(NamedTuple):
    """One record's, as a helper gets it. `part` is where it is saved, if it is one of many."""

    record: Record
    extras: RecordExtras
    output: Output
    part: Path | None
    is_in_network: bool

    def in_helper(self, session: Session[Method]) -> Findings | str:
        return self.run(session.with_own_devices())

    def run(self, session: Session[Method]) -> Findings | str:
        """Its findings, or why it has none."""
        record, extras, run = self.record, self.extras, self.output.run
        try:
            findings = session.settings.fit(record, session, extras.known.get(record.name))
            if extras.proxies:
                findings = extras.proxies.with_lake(findings)
            findings = with_agreement(findings, extras.theirs)
        except FAULTS_OF_A_RECORD as error:
            return f"{record.name}: {error}"
        findings.run["log_axis"] = run.log_axis
        if self.part:
            plain = Findings(findings.tables, findings.draws, findings.run)
            saving = (storage.save_part, plain, self.part)
            pool.Job(*saving, report=run.report, draws=run.draws).result()
        return self.kept(findings)

    def kept(self, findings: Findings) -> Findings:
        """Little of what has been saved stays in memory."""
        is_held = self.output.holds_draws if self.part else self.output.run.draws
        draws = findings.draws if is_held else {}
        if self.is_in_network:
            return dataclasses.replace(findings, draws=draws)
        return Findings({} if self.part else findings.tables, draws, findings.run)


def fit_each(
    records: Sequence[Record],
    extras: RecordExtras,
    session: Session[Method],
    folder: CheckpointFolder | None,
    output: Output,
    is_network: bool = False,
) -> dict[str, Findings | str | None]:
    """Each one's findings; or why it has none; or None if time ran out before it was begun.

    A network's are `Fitted`, with their episodes. A batch's tables stay in `folder`, if it has one.
    """
    method = session.settings
    # Hosts could disagree about what is finished, so a cluster relies on checkpoints alone.
    parts = folder if len(records) > 1 and is_only_process() else None

    def fit_of(record: Record) -> _Fit:
        part = parts.part(record.name) if parts else None
        return _Fit(record, extras.of_record(record.name), output, part, is_network)

    def finished_earlier(record: Record) -> Findings | None:
        arrays = session.recall(_episodes_stage(record)) if is_network else None
        if not (parts and parts.has_part(record.name) and (arrays or not is_network)):
            return None
        saved = storage.load(parts.part(record.name), draws=output.holds_draws)
        episodes = {record.name: _as_episodes(arrays, as_fitted(record, method))} if arrays else {}
        return fit_of(record).kept(Fitted(saved.tables, saved.draws, saved.run, None, episodes))

    def fit_one(record: Record, session: Session) -> Findings | str | None:
        # However short the time, each run gets somewhere.
        is_owed = session.ahead or len(begun) < (_FEWEST_IN_A_NETWORK if is_network else 1)
        if not is_owed and session.is_out_of_time():
            return None
        begun.append(record.name)
        if len(records) > 1 and _suits_a_helper(session):
            outcome = pool.Job(fit_of(record).in_helper, session.for_helper()).result()
        else:
            outcome = fit_of(record).run(session)
        if parts and isinstance(outcome, Fitted):
            _, fires, exposure = outcome.episodes[record.name]
            places = {field: np.asarray(values) for field, values in fires._asdict().items()}
            session.remember(_episodes_stage(record), places | {"exposure": exposure})
        return outcome

    begun: list[str] = []
    each: dict[str, Findings | str | None] = {r.name: finished_earlier(r) for r in records}
    left, stage = [r for r in records if each[r.name] is None], "lakes" if is_network else "records"
    outcomes = side_by_side(fit_one, left, session, stage, method.together)
    return each | {record.name: outcome for record, outcome in zip(left, outcomes, strict=True)}


def _suits_a_helper(session: Session[Method]) -> bool:
    """Whether it has the devices that the rest of this fit needs."""
    if not pool.has_helpers():
        return False
    if session.ahead:
        return all(work.is_finished for work in session.ahead.values())
    return not session.settings.uses_jax or pool.helpers_have_jax()


def _episodes_stage(record: Record) -> str:
    return f"episodes of {record.name}"


def _as_episodes(arrays: Mapping[str, np.ndarray], record: Record) -> EpisodeDraws:
    draws, *places = (arrays[name] for name in Fires._fields)
    return EpisodeDraws(Chronology(record), Fires(int(draws), *places), arrays["exposure"])
