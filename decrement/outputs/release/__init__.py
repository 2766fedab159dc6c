"""Releases: folders that appear whole, never change, and are reached through `latest`."""
