"""Publishing: the formats of a release, its report, and comparing releases."""
