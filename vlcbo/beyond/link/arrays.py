"""Names for the array types that this folder needs beside `checks.Array`."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
