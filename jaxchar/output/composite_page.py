"""The report of a composite."""

from jaxchar.output import drawing, proxy_sections, region_sections
from jaxchar.output.sections import Page, Section, Verdict, counted, number

_MOSTLY = 0.5
_OF_PEAKS_ALONE = "Warning: samples are widely spaced"


class CompositePage(Page):
    def heading(self) -> str:
        return f"Charcoal composite: {counted(len(self.run['records']), 'record')}"

    def verdict(self) -> Verdict:
        share, least = (
            self.tables["composite"]["lower"].notna().mean(),
            self.run["synthesis"]["min_records"],
        )
        if not share:
            return Verdict("bad", f"Not a regional curve: nowhere do {least} records overlap.")
        if share < _MOSTLY:
            return Verdict(
                "caution", f"Use with care: most of it rests on fewer than {least} records."
            )
        if self.warnings() or self.run["synthesis"]["notes"]:
            return Verdict("caution", "Use with care: read the warnings first.")
        return Verdict("good", "The curve can be used wherever it has a band.")

    def warnings(self) -> list[str]:
        return [
            f"{drawing.title(self.result, name)}: {note}"
            for name, about in self.run["records"].items()
            for note in about["notes"]
            if note.startswith("Warning") and not note.startswith(_OF_PEAKS_ALONE)
        ]

    def sections(self, record: str | None) -> list[Section]:
        if record is not None:
            return []
        proxies = proxy_sections.Proxies(self.result, None)
        return [*region_sections.sections(self.result), *proxies.sections()]

    def methods(self) -> list[str]:
        listed = self.tables["composite_records"]
        opening = (
            f"We composited {counted(len(listed), 'charcoal record')} with jaxchar "
            f"{self.run['versions']['jaxchar']}. They hold {listed['n_samples'].sum():,} samples, "
            f"from {number(listed['age_bot'].max())} to {number(listed['age_top'].min())} cal yr "
            "BP."
        )
        parts = (
            [opening, *region_sections.methods(self.result)],
            proxy_sections.methods(self.result),
        )
        return [" ".join(sentences) for sentences in parts if sentences]
