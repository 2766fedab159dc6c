"""The sections of the report. Each gives blocks for what the study ran, or none."""
