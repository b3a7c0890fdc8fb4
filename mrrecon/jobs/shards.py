"""One task's share of work that several tasks divide among them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shard:
    """Share number `index` of `count` nearly equal shares, counted from 0."""

    index: int
    count: int

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def share(self, total: int) -> range:
        """Give the numbers of this shard's items among `total`, from ⌈index · total / count⌉ on.

        They are consecutive, because neighbouring slices also lie together in the file.
        """
        return range(-(-self.index * total // self.count), -(-(self.index + 1) * total // self.count))
