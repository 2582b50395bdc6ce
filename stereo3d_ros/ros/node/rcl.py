"""Waiting for messages and taking them through rcl's C interface, which rclpy wraps.

These functions and structures are the same from Humble to Rolling.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from ctypes import POINTER, c_int64, c_size_t, c_void_p
from itertools import compress
from typing import Any

import numpy as np

_OK, _TIMEOUT, _SUBSCRIPTION_TAKE_FAILED = 0, 2, 401  # rcl_ret_t
_LIBRARY = "librcl.so"


class _Allocator(ctypes.Structure):
    """rcutils_allocator_t: four functions and their state."""

    _fields_ = (("pointers", c_void_p * 5),)


class _Serialised(ctypes.Structure):
    """rcl_serialized_message_t."""

    _fields_ = (
        ("buffer", c_void_p),
        ("length", c_size_t),
        ("capacity", c_size_t),
        ("allocator", _Allocator),
    )


class _Entities(ctypes.Structure):
    """After a wait, the addresses of those that are not ready are null."""

    _fields_ = (("addresses", POINTER(c_void_p)), ("size", c_size_t))


class _WaitSet(ctypes.Structure):
    """rcl_wait_set_t."""

    _KINDS = "subscriptions", "guard_conditions", "timers", "clients", "services", "events"
    _fields_ = (*((kind, _Entities) for kind in _KINDS), ("impl", c_void_p))


class _Owner:
    """Lends a message's buffer to NumPy, and frees it with the last view."""

    def __init__(self, message: _Serialised, free: Callable[[_Serialised], int]) -> None:
        self._message, self._free = message, free

    @property
    def __array_interface__(self) -> dict[str, Any]:
        read_only = self._message.buffer, True
        return {"version": 3, "typestr": "|u1", "shape": (self._message.length,), "data": read_only}

    def __del__(self) -> None:
        if self._message.buffer:
            self._free(self._message)


class Rcl:
    """For one thread, which must also be the only one that destroys what it is given.

    Raises OSError unless rclpy has loaded the library under its usual name.
    """

    def __init__(self, context: Any) -> None:
        # Calls through a PyDLL keep the GIL, which would be slow to come back.
        quick, slow = (kind(_LIBRARY, os.RTLD_NOLOAD) for kind in (ctypes.PyDLL, ctypes.CDLL))
        quick.rcutils_get_default_allocator.restype = _Allocator
        self._allocator = quick.rcutils_get_default_allocator()
        wait_set, message, sizes = POINTER(_WaitSet), POINTER(_Serialised), [c_size_t] * 6
        self._take = _typed(slow.rcl_take_serialized_message, c_void_p, message, c_void_p, c_void_p)
        self._free = _typed(quick.rcutils_uint8_array_fini, message)
        self._wait = _typed(slow.rcl_wait, wait_set, c_int64)
        self._resize = _typed(quick.rcl_wait_set_resize, wait_set, *sizes)
        self._clear = _typed(quick.rcl_wait_set_clear, wait_set)
        self._close = _typed(quick.rcl_wait_set_fini, wait_set)
        self._add_subscription, self._add_service = (
            _typed(add, wait_set, c_void_p, c_void_p)
            for add in (quick.rcl_wait_set_add_subscription, quick.rcl_wait_set_add_service)
        )
        self._set = _WaitSet()
        open_set = _typed(quick.rcl_wait_set_init, wait_set, *sizes, c_void_p, _Allocator)
        _check(open_set(self._set, 1, 0, 0, 0, 0, 0, context.handle.pointer, self._allocator))

    def close(self) -> None:
        _check(self._close(self._set))

    def wait(
        self, subscriptions: Sequence[Any], services: Sequence[Any], timeout_ns: int
    ) -> tuple[list[Any], bool]:
        """The subscriptions that have a message, and whether a service has a request."""
        wait_set, sizes = self._set, (len(subscriptions), len(services))
        if sizes != (wait_set.subscriptions.size, wait_set.services.size):
            _check(self._resize(wait_set, sizes[0], 0, 0, 0, sizes[1], 0))
        _check(self._clear(wait_set))
        for each in subscriptions:
            _check(self._add_subscription(wait_set, each.handle.pointer, None))
        for each in services:
            _check(self._add_service(wait_set, each.handle.pointer, None))
        if (code := self._wait(wait_set, timeout_ns)) == _TIMEOUT:
            return [], False
        _check(code)
        ready = compress(subscriptions, wait_set.subscriptions.addresses[: sizes[0]])
        return list(ready), any(wait_set.services.addresses[: sizes[1]])

    def take(self, subscription: Any) -> memoryview | None:
        """The oldest message's bytes, which are copied without the GIL."""
        message = _Serialised(allocator=self._allocator)
        owner = _Owner(message, self._free)
        code = self._take(subscription.handle.pointer, message, None, None)
        if code == _SUBSCRIPTION_TAKE_FAILED:
            return None
        _check(code)
        return np.asarray(owner).data if message.length else memoryview(b"")


def _typed(function: Any, *arguments: Any) -> Callable[..., int]:
    function.argtypes = arguments
    return function  # type: ignore[no-any-return]


def _check(code: int) -> None:
    if code != _OK:
        raise RuntimeError(f"rcl failed with code {code}")
