"""The Global Paleofire Database's unit codes, after its own list in the R package GCD 4.0.7."""

import re

from jaxchar.records.charcoal_units import Unit, parse_unit

_BY_UNIT = {
    "pieces": "FRAG",
    "pieces/cm3": "5015 C010 C01K C040 C100 C120 C125 C140 C150 C250 COML GT18 MCM3 TOM9 X515 X520 "
    "XC25 XCM3 XFML",
    "pieces/0.5 ml": "X53C",
    "pieces x1000/cm3": "PCM1 PTC2 PTC3",
    "pieces/g": "100P V125 X512 XFRG XPEA",
    "pieces x1000/g": "GRG1 GRPC",
    "pieces/cm2/yr": "G10I GCMY PCMY PX25 X01K X120 X125 X160 X180 X250 X500 "
    "XCOP XFRP XFRS XPEE XRIF",
    "pieces/m2/yr": "G250",
    "pieces/cm3/yr": "SQCY",
    "um2/cm3": "M2ML TOMX X105 X106",
    "um2/cm2": "X459",
    "um2/g": "M2GR",
    "um2/cm2/yr": "UCMY",
    "mm2/cm3": "C004 C65X CARE MMML PTC0 TOCA XPIX",
    "mm2/g": "ARPG MM2C MM2G X15G",
    "mm2/100 g": "MMDW",
    "mm2/cm2/yr": "GT38 XARE XARP XARS",
    "mm2/cm2/kyr": "XA1K",
    "cm2/cm3": "CMML SQC0 SQCU X18C",
    "cm2/g": "CMGR",
    "cm2/cm2/yr": "CCMY XIMG",
    "area/cm3": "ARCC AREA CM10",
    "g/100 g": "GCHG",
    "g/kg": "CG2M",
    "ppm": "PPML",
}
# The list does not say what is measured, or which way a multiple goes.
_BY_WHAT_IT_IS_PER = {
    ("volume",): "1012 1220 1422 1424 3869 5075 6914 7510 7738 C180 CHCO CHRX GT05 GT10 GT24 GT25 "
    "GT30 GT50 GT53 GT5C MT10 TOM1 TOM3 TOM6 TOM7 TOTA V025 V100 V255 V501 X150 X310 X50U X550 "
    "X55U",
    ("mass",): "GRGR",
    ("area", "time"): "G05I TOM4 TOM8",
}
_BY_FAULT = {
    "an ordinal scale": "7PRA 8POS ABSC GT15 ORDI",
    "presence or absence": "PRAB",
    "a percentage": "%125 %DWT %TOF %WTO BCCT",
    "a share of the pollen": "CP20 CPAR CPRA GT12 LT12 LT13 LT25 LT40 PP25 PP51 PP52 PPOL SQG1 "
    "SQG5 SQL5 TOM5 X20P X25P X37P X55P",
    "a ratio to a marker": "GT1M GT2X LT18 LT1M PTCT",
    "a probability": "PROB TOM2",
    "a transformed value": "NORM",
    "not a measure of charcoal": "DC13 PHYT",
    "in several units at once": "MULT",
}
UNITS = {
    **{code: parse_unit(text) for text, codes in _BY_UNIT.items() for code in codes.split()},
    **{c: Unit(f"units of {c}", per) for per, cs in _BY_WHAT_IT_IS_PER.items() for c in cs.split()},
    **{code: Unit(fault=fault) for fault, codes in _BY_FAULT.items() for code in codes.split()},
}
_CODE = re.compile(r"(?!NISP)[A-Z\d%]{4}|(?i:other|unknown|not known)")


def is_unknown_code(text: str) -> bool:
    """Its letters may look like a unit, as MM2X does, and be none."""
    return text not in UNITS and bool(_CODE.fullmatch(text))
