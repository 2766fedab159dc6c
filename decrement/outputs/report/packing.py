"""Figures packed small for the page's script, which `templates/unpack.js` reads.

A figure is rounded as the page prints it, and kept as a whole number: 0 if it is missing, 1 if it
is above 0 but would print as 0, and else 2 plus twice its size, plus 1 if it is negative. The bytes
of each rank lie together, since the higher ones then compress to almost nothing.
"""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

# The script counts in doubles, which hold whole numbers only so far.
_LARGEST = 2.0**51


@dataclass(frozen=True)
class Packed:
    """A variable with the decimals that it is printed to."""

    values: xr.Variable
    decimals: int
    places: Mapping[str, list[int]] = field(default_factory=dict)
    """The table's places that it holds, along a dimension of which it has only some."""
    spare: int = 0
    """Further decimals that are kept, so that figures which print alike can be put in order."""

    @cached_property
    def described(self) -> dict[str, Any]:
        """The numbers, and what the script needs to find one of them."""
        values = np.asarray(self.values.values, float).ravel()
        known, decimals = np.isfinite(values), self.decimals + self.spare
        sizes = np.abs(values, out=np.zeros_like(values), where=known)
        while sizes.max(initial=0) * 10.0**decimals > _LARGEST:
            decimals -= 1
        sizes *= 10.0**decimals
        codes = np.rint(sizes, out=sizes).astype("<u8")
        tiny = (codes == 0) & (values > 0)
        codes *= 2
        codes += (np.uint8(2) + (values < 0) - tiny) * known
        width = max(1, (int(codes.max(initial=0)).bit_length() + 7) // 8)
        ranks = codes.view(np.uint8).reshape(-1, 8)[:, :width].T
        return {
            "dims": self.values.dims,
            "shape": self.values.shape,
            "places": self.places,
            "decimals": decimals,
            "printed": min(decimals, self.decimals),
            # Looking only for runs is three times faster, and packs these as small.
            "bytes": _deflated(ranks.tobytes(), zlib.Z_RLE),
        }


def page_data(description: Mapping[str, Any], variables: Mapping[str, Packed]) -> str:
    """JSON in which all labels are packed too, so that none can end its element."""
    text = json.dumps(description, separators=(",", ":"), default=vars, allow_nan=False)
    packed = {name: each.described for name, each in variables.items()}
    return json.dumps({"description": _deflated(text.encode()), "variables": packed})


def _deflated(data: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    deflater = zlib.compressobj(strategy=strategy)
    return base64.b64encode(deflater.compress(data) + deflater.flush()).decode()
