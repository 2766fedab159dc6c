"""How large an input may be. Each limit lies above any real use, and docs/files.md states it."""

MEGABYTE = 1 << 20

LINE_BYTES = MEGABYTE
LABEL_CHARACTERS = 1_000
COLUMNS = 16_384

# A packed file may unpack to UNPACKED_FREELY, or to PACKING_RATIO times its size if that is more.
UNPACKED_FREELY = 256 * MEGABYTE
PACKING_RATIO = 100
ARCHIVE_MEMBERS = 10_000

WORKBOOK_BYTES = 1024 * MEGABYTE
SHEET_CELLS = 20_000_000
# A sheet with under one cell in a hundred filled.
SPARSE_SHEET_CELLS = 4_000_000


def unpacked_bytes(packed: int) -> int:
    """The most that a file of this size may unpack to."""
    return max(UNPACKED_FREELY, PACKING_RATIO * packed)
