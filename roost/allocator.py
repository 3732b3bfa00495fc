"""Makes the C allocator return large buffers to the system."""

import ctypes
import platform

# mallopt's parameters, from glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3

LARGE_BUFFER_BYTES = 256 << 10
SPARE_HEAP_BYTES = 2 << 20


def release_large_buffers() -> None:
    """Give each large buffer a mapping of its own, which is unmapped when the buffer is freed.

    By default glibc raises that threshold to the largest buffer freed so far. A few long answers
    then fragment the heap, and the server keeps tens of megabytes for good.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, LARGE_BUFFER_BYTES)
        mallopt(_TRIM_THRESHOLD, SPARE_HEAP_BYTES)
