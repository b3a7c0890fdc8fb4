"""A row of the table. Each figure is a range over the cases."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Finding:
    claim: str
    measured: str
    # Whether the claim holds in each case. A comparison that no paper makes has none.
    cases: Iterable[bool] = ()

    @property
    def verdict(self) -> str:
        held = list(self.cases)
        if not held:
            return ""
        return "yes" if all(held) else f"**in {sum(held)} of {len(held)}**" if any(held) else "**no**"


def span(values: ArrayLike, form: str) -> str:
    low, high = (format(end, form).replace("-", "−") for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"
