"""Drafts a commented study file from data files, by guessing what they hold and how they join."""
