"""Integers of any length as text. Python's own `str(int)` and `json` refuse more than 4,300 digits."""

import json
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

_MOST_DIGITS = 30
_LIMIT_LOCK = threading.RLock()


def digits(number: int) -> str:
    """Every decimal digit."""
    return str(Decimal(int(number)))


def readable(number: int) -> str:
    """Every digit of a short number, and a form such as 6.27376e+41 for a long one."""
    return digits(number) if abs(number) < 10**_MOST_DIGITS else f"{Decimal(number):.5e}"


def to_json(value: Any, **options: Any) -> str:
    """`json.dumps`, with every digit of every integer."""
    with _no_digit_limit():
        return json.dumps(value, **options)


def from_json(text: str | bytes) -> Any:
    """`json.loads`, for integers of any length."""
    with _no_digit_limit():
        return json.loads(text)


@contextmanager
def _no_digit_limit() -> Iterator[None]:
    with _LIMIT_LOCK:
        limit = sys.get_int_max_str_digits()
        sys.set_int_max_str_digits(0)
        try:
            yield
        finally:
            sys.set_int_max_str_digits(limit)
