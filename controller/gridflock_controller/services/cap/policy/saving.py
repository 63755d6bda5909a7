"""Turns the policy's dataclasses of numbers and arrays into JSON values, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def to_plain(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}


def to_arrays(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, dtype=float) if isinstance(v, list) else v for k, v in fields.items()}
