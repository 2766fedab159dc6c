"""The names in an output folder. A release can be the input of another study."""

RELEASES = "releases"
LATEST = "latest"
TABLE = "table.nc"
MANIFEST = "manifest.json"
