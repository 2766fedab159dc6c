"""The array types that the models take and return."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Whole days as 32-bit integers, which are several times quicker to work with; floats otherwise.
Instants = NDArray[Any]
# Places in a short table, as integers of any width.
Places = NDArray[np.signedinteger[Any]]
