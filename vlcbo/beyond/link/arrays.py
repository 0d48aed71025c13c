"""Names for the array types that this folder needs beside `checks.Array`."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Spectra = NDArray[np.complex64]  # the modem works in single precision
Indices = NDArray[np.intp]
