"""Starting the linear algebra libraries under `ulimit -v`.

OpenBLAS takes its buffers as it loads and at its first large product. If it cannot have them, it tries
for ever, deaf to every signal but SIGKILL. So they are taken first, while there is known to be room.
"""

import os
from functools import cache

from climstat.errors import TransientError
from climstat.memory import address_space_limit, allowed_bytes

#: NumPy and SciPy each bring their own OpenBLAS. With one thread, the two were measured to take 230 MB.
_LIBRARY_BYTES = 160 * 2**20
_BYTES_PER_THREAD = 120 * 2**20
#: Smaller products need no buffer.
_SIDE = 300


@cache
def start_blas() -> None:
    if (limit := address_space_limit()) is None:
        return
    stated = (os.environ.get(name, "") for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"))
    cpus = os.cpu_count() or 1
    threads = min(cpus, next((int(count) for count in stated if count.isdecimal()), cpus))
    if allowed_bytes() < _LIBRARY_BYTES + threads * _BYTES_PER_THREAD:
        raise TransientError(
            f"{limit / 2**20:,.0f} MB of memory are too little to load the numerical libraries",
            "Raise `ulimit -v` to 1 GB or more, and leave OMP_NUM_THREADS at 1",
        )
    import numpy as np
    from scipy.linalg import blas

    square = np.ones((_SIDE, _SIDE))
    blas.dgemm(1.0, square @ square, square)
