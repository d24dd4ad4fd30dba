"""The page of `analyze`: its sections in their order."""

from varsfusi.analysis import methods_text
from varsfusi.analysis.study.findings_sections import add_f_tests, add_findings
from varsfusi.analysis.study.group_files import Finding
from varsfusi.analysis.study.quality_section import add_quality
from varsfusi.analysis.study.run_tables import trials_table
from varsfusi.analysis.study.runs import late_events_of
from varsfusi.analysis.study.shared_sections import StudySections
from varsfusi.reporting.page import Page


def study_page(
    study: StudySections, findings: list[Finding], problems: dict[str, str], warnings: list[str]
) -> Page:
    page = Page("Study analysis", study.simulated)
    page.alerts += late_events_of(study.runs)
    add_findings(study, page, findings)
    with page.at_top():
        study.add_problems(page, problems, warnings)
    add_f_tests(study, page)
    add_quality(study, page)
    study.add_preparation(page)
    study.add_registration(page)
    study.add_settings(page)
    study.add_runs_methods(page, problems)
    methods_text.add_model(page, study.pipeline)
    methods_text.add_trial_counts(page, trials_table(study.runs))
    study.add_space_methods(page)
    study.add_group_methods(page, "Each voxel's effect", [finding.result for finding in findings])
    methods_text.add_summaries(page, study.pipeline)
    return page
