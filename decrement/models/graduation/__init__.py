"""Whittaker-Henderson graduation, and the tests of any graduation."""
