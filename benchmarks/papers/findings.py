"""The rows of the table of claims. Each figure in it is a range over the cases."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Finding:
    """A paper's claim, what was measured of it, and whether it holds."""

    claim: str
    measured: str
    # Whether the claim holds in each case. A comparison that no paper makes has none.
    cases: Iterable[bool] = ()

    @property
    def verdict(self) -> str:
        """The table's last column, in Markdown: "yes", "no", in how many cases it holds, or nothing."""
        held = list(self.cases)
        if not held:
            return ""
        return "yes" if all(held) else f"**in {sum(held)} of {len(held)}**" if any(held) else "**no**"


def span(values: ArrayLike, form: str) -> str:
    """Write the range of some values as "low to high", in the format `form`, such as ".1f"."""
    low, high = (format(end, form).replace("-", "−") for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"
