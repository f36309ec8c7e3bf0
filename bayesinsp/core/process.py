"""Settings for a process that does nothing but run a command. A library call never makes them."""

import atexit
import ctypes
import gc
import os
import platform
import sys

TRIM_THRESHOLD, TOP_PAD, MMAP_THRESHOLD = -1, -2, -3  # glibc's options of `mallopt`

_tuned = False


def may_fork() -> bool:
    """Tell whether the process is the command's, so that no other program's threads hold locks."""
    return _tuned and sys.platform == "linux"


def tune() -> None:
    global _tuned
    _tuned = True
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the other cores
    gc.set_threshold(200_000, 2, 2)  # the libraries' imports make many objects, and no garbage
    gc.freeze()  # which restarts the counts, so that no older generation is due
    atexit.register(gc.freeze)  # nor is it worth collecting as the process ends
    if platform.libc_ver()[0] == "glibc":  # keep freed arrays, or each new one is paged in afresh
        for option, megabytes in {TRIM_THRESHOLD: 96, TOP_PAD: 4, MMAP_THRESHOLD: 16}.items():
            ctypes.CDLL(None).mallopt(option, megabytes << 20)
