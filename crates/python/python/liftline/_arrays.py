"""Numbers in whatever form users have them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import SettingError

Floats = NDArray[np.float64]


def real(what: str, value: Any, names: Sequence[str] = ()) -> Floats:
    """`value` as an array of floats, in which `None` and masked entries are NaN.

    A mapping, a pandas row or a frame that has all of `names` is read by them, not by position.
    """
    if names and (hasattr(value, "keys") or hasattr(value, "columns")):
        if all(name in value for name in names):
            return np.stack([real(what, value[name]) for name in names], axis=-1)
        if isinstance(value, dict):
            raise SettingError(f"`{what}` as a mapping needs the keys {list(names)}")

    try:
        array = np.asanyarray(value)
    except ValueError:
        raise SettingError(f"the rows of `{what}` differ in length") from None

    refusal = f"`{what}` takes real numbers, but is {value!r:.60}"
    if array.dtype.kind not in "biufO":
        raise TypeError(refusal)
    try:
        floats = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(refusal) from None
    return np.require(np.ma.filled(floats, np.nan), requirements=["ALIGNED", "ENSUREARRAY"])
