"""Each model's own part of a report. No other file of the report knows a model."""

from optmaint.report.models.group import GroupSection
from optmaint.report.models.redundancy import RedundancySection
from optmaint.report.models.section import Section
from optmaint.report.models.system.blocks import SystemSection
from optmaint.study.entries import Entry, StudyResult

SECTIONS: list[type[Section]] = [SystemSection, RedundancySection, GroupSection, Section]


def section_of(result: StudyResult, entry: Entry) -> Section:
    """The first of the `SECTIONS` that applies to a result's policy."""
    return next(section for kind in SECTIONS if (section := kind(result, entry)).applies())
