"""The figures of docs/performance.md, by `./run_all.sh benchmark [PART ...]`."""

import os
import platform
import sys

import complexity
import modem
import moving
import numpy as np
import receivers
import solvers
import users
import waiting
import wideband

PARTS = (
    *(solvers.speed, solvers.growth, solvers.robust, solvers.harness),
    complexity.complexity,
    *(waiting.gap, waiting.first, waiting.cores, waiting.command, waiting.grid),
    *(moving.sets, moving.steps, moving.following),
    *(receivers.arrays, users.users),
    *(wideband.wideband, modem.modem),
)

if __name__ == "__main__":
    os.environ["NUMBA_NUM_THREADS"] = "1"  # unless a part says otherwise
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {', '.join(unknown)}; allowed: {', '.join(parts)}")
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}")
    for name in sys.argv[1:] or parts:
        parts[name]()
