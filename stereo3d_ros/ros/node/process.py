"""Settings of the whole process that suit a stream of large images."""

import ctypes

import cv2

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_LARGEST_REUSED = 32 << 20  # bytes; glibc allows no more


def tune_process() -> None:
    # The stages already run side by side, and OpenCV's idle workers spin on the cores they need.
    cv2.setNumThreads(1)
    # glibc would hand each image's memory back to the system, and fault it in again page by page.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)
