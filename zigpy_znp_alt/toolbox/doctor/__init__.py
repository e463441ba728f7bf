"""Finding what is wrong with a radio or its NV dump, and mending what safely can be."""

from zigpy_znp_alt.toolbox.doctor.findings import Finding, Report, Severity, TableUse
from zigpy_znp_alt.toolbox.doctor.visit import examine_dump, examine_radio, repair_radio

__all__ = [
    "Finding",
    "Report",
    "Severity",
    "TableUse",
    "examine_dump",
    "examine_radio",
    "repair_radio",
]
