"""Speed up a process that is flexcast's own: a command, or an Airflow task."""

import atexit
import ctypes
import gc
import os
import platform

# Options of glibc's mallopt.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
MEGABYTE = 2**20
# At Python's own 700, looking for garbage takes a quarter of the time to import our libraries.
OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    """Tune threads, garbage collection and malloc. If possible, call it before NumPy loads."""
    # Our matrices are small and our threads many. BLAS's own threads only get in their way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # LightGBM's threads would spin as they wait, which is ruinous on a busy machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # a last look for garbage would take a sixth of a short command
    if platform.libc_ver()[0] == "glibc":
        # Keep some freed memory: asking the system afresh for each array takes a third of a fit.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 * MEGABYTE)
        mallopt(M_TRIM_THRESHOLD, 128 * MEGABYTE)
        mallopt(M_ARENA_MAX, 1)  # or no thread could use what another has freed
