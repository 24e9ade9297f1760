"""Writes many numbers as CSV cells at once, in the form of Python's `%.7g` or `%.12g`.

Each interval has several numbers for every bus and unit. Python would take longer to write those
than the power flow takes to find them, so this is compiled. It scales a number in floating point,
and so may round the last digit the other way if the rest is within a thousandth of a half.
"""

import math

import numpy as np

from ..agents.compiled import compiled, entry_point
from ..model.arrays import Floats

Bytes = np.ndarray

# A comma, a sign, a point and an exponent such as e-308 take no more than this beside the digits.
_MOST_OTHER_BYTES = 9
# Half of the largest power of ten that a number may have to be scaled by, and a few more.
_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(180)])
# `%g` writes a number with a lower exponent in scientific form.
_LEAST_PLAIN_EXPONENT = -4
_COMMA, _NEW_LINE, _MINUS, _PLUS, _POINT, _ZERO, _E, _I, _N, _F = b",\n-+.0einf"


@compiled
def _scaled(size: float, exponent: int) -> int:
    """size·10^exponent as a whole number. It takes two steps, so that no factor overflows."""
    first = min(abs(exponent), len(_POWERS_OF_TEN) - 1)
    second = abs(exponent) - first
    if exponent < 0:
        return int(np.rint(size / _POWERS_OF_TEN[first] / _POWERS_OF_TEN[second]))
    return int(np.rint(size * _POWERS_OF_TEN[first] * _POWERS_OF_TEN[second]))


@compiled
def _put(text: Bytes, end: int, byte: int) -> int:
    """Append one byte to the text that ends here. Like the next two, it returns the new end."""
    text[end] = byte
    return end + 1


@compiled
def _put_digits(text: Bytes, end: int, number: int, count: int, decimals: int) -> int:
    """Append a whole number as `count` digits, with a point before its last `decimals`, if any."""
    end += count + (decimals > 0)
    at = end
    for digit in range(count):
        if digit == decimals > 0:
            at -= 1
            text[at] = _POINT
        at -= 1
        text[at] = _ZERO + np.uint64(number) % np.uint64(10)
        number = int(np.uint64(number) // np.uint64(10))
    return end


@compiled
def _put_size(text: Bytes, end: int, size: float, digit_count: int) -> int:
    """Append a finite number above 0, with so many significant digits but no zeros at the end."""
    exponent = math.floor(math.log10(size))
    digits = _scaled(size, digit_count - 1 - exponent)
    if digits >= _POWERS_OF_TEN[digit_count]:  # it was rounded up to the next power of ten
        exponent += 1
        digits = _scaled(size, digit_count - 1 - exponent)
    is_plain = _LEAST_PLAIN_EXPONENT <= exponent < digit_count
    whole_count = exponent + 1 if is_plain else 1
    decimals = digit_count - whole_count
    while decimals > 0 and digits % 10 == 0:
        digits //= 10
        decimals -= 1
    end = _put_digits(text, end, digits, max(whole_count, 1) + decimals, decimals)
    if is_plain:
        return end
    end = _put(text, end, _E)
    end = _put(text, end, _MINUS if exponent < 0 else _PLUS)
    return _put_digits(text, end, abs(exponent), 2 if abs(exponent) < 100 else 3, 0)


@entry_point
def _put_rows(text: Bytes, rows: Floats, digit_count: int) -> int:
    """Write the lines that `lines_of` describes into the text, and return their length."""
    end = 0
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            number = rows[row, column]
            end = _put(text, end, _COMMA)
            if math.isnan(number):
                continue
            if math.copysign(1.0, number) < 0:
                end = _put(text, end, _MINUS)
            if number == 0:
                end = _put(text, end, _ZERO)
            elif math.isinf(number):
                for letter in (_I, _N, _F):
                    end = _put(text, end, letter)
            else:
                end = _put_size(text, end, abs(number), digit_count)
        end = _put(text, end, _NEW_LINE)
    return end


def lines_of(rows: Floats, digit_count: int) -> str:
    """A line for each row, with a comma before each number. NaN is blank.

    `digit_count` is the number of significant digits, up to 15.
    """
    text = np.empty(rows.size * (digit_count + _MOST_OTHER_BYTES) + len(rows), np.uint8)
    length = _put_rows(text, np.ascontiguousarray(rows, float), digit_count)
    return text[:length].tobytes().decode()
