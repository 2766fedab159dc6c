"""The release as an Excel workbook."""

from decrement.outputs.writers.workbook.book import write_workbook

__all__ = ["write_workbook"]
