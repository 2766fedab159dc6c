"""The release as an Excel workbook."""

from decrement.datasets.writers.workbook.book import write_workbook

__all__ = ["write_workbook"]
