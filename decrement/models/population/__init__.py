"""Stationary and stable populations. Age is the first axis of every array."""
