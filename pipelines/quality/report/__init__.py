"""The quality report: its data, its picture, and both as one page."""

from pipelines.quality.report.findings import QualityReport, quality_report
from pipelines.quality.report.page import as_page, coverage_picture

__all__ = ["QualityReport", "as_page", "coverage_picture", "quality_report"]
