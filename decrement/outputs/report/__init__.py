"""`report.html`: one offline page for the person who signs the table."""

from decrement.outputs.report.page import REPORT, render_report, write_report

__all__ = ["REPORT", "render_report", "write_report"]
