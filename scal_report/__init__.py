"""The report: one HTML file on whatever results there are."""

from scal_report.writing import report

__all__ = ["report"]
