"""What to advise when a file cannot be read. Each kind of file has its own options, or none."""

from typing import NamedTuple


class Remedies(NamedTuple):
    """`sheet` has a place for the sheets' names."""

    decimal: str = "Save it without thousands separators."
    encoding: str = "Save it as UTF-8."
    sheet: str = "Keep only one of {}."
    radiocarbon: str = "Calibrate them."
    age_unit_flag: str = "--age-unit"


WITHOUT_OPTIONS = Remedies()
FOR_RECORDS = Remedies(
    "Say which with --decimal comma or --decimal point.",
    "Name the encoding with --encoding.",
    "Name one of {} with --sheet.",
    "Calibrate them, or give an age model with --age-model.",
)
FOR_PROXIES = Remedies(sheet="Name one of {} with --proxy-sheet.", age_unit_flag="--proxy-age-unit")
FOR_AGE_MODELS = Remedies(
    sheet="Name one of {} with --age-model-sheet.", age_unit_flag="--age-model-unit"
)
