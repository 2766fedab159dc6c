"""Joins the stages into a run, with Prefect or without it."""
