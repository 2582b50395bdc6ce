"""argparse types for numbers in a range."""

import argparse
import math
from collections.abc import Callable


def number(low: float, high: float, unit: str = "") -> Callable[[str], float]:
    """An argparse type: a number from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            span = f"{low:g} to {high:g} {unit}".rstrip()
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {span}")
        return value

    return parse


def count(low: int = 1, high: int = 10**9) -> Callable[[str], int]:
    """An argparse type: a whole number from `low` to `high`."""

    def parse(text: str) -> int:
        if not (text.strip().isdecimal() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse
