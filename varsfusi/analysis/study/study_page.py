"""The page of `analyze`: its sections in their order."""

from varsfusi.analysis import methods_text
from varsfusi.analysis.study.findings_sections import add_f_tests, add_findings
from varsfusi.analysis.study.group_files import Finding
from varsfusi.analysis.study.quality_section import add_quality
from varsfusi.analysis.study.shared_sections import StudySections
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import counted


def study_page(
    study: StudySections, findings: list[Finding], problems: dict[str, str], warnings: list[str]
) -> Page:
    page = Page("Study analysis", study.simulated)
    add_findings(study, page, findings)
    with page.at_top():
        study.add_problems(page, problems, warnings)
    add_f_tests(study, page)
    add_quality(study, page)
    study.add_preparation(page)
    study.add_registration(page)
    study.add_settings(page)
    subjects = {run.entities["sub"] for run in study.runs}
    page.method(f"We analysed {counted(len(study.runs), 'run')} of {counted(len(subjects), 'subject')}.")
    for add in (methods_text.add_preparation, methods_text.add_model, methods_text.add_group):
        add(page, study.pipeline)
    return page
