"""The review of plausibility: input that can be read, but can hardly be meant.

Its warnings are published, unless counts are suppressed. They name
files, lines and labels, and never an id, a count or a rate.
"""
