"""Adds replies in one fixed order, wherever and whenever they meet."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Sum:
    """Term `k` is a leaf of a binary tree, and two siblings are added as soon as both are here.

    So the total's bits depend on the terms alone, and a run of terms travels as a few partial sums.
    """

    terms: int
    parts: dict[tuple[int, int], Any] = field(default_factory=dict)  # by height, and place there

    @property
    def is_complete(self) -> bool:
        return len(self.parts) == 1 and 1 << next(iter(self.parts))[0] >= self.terms

    @property
    def total(self) -> Any:
        (total,) = self.parts.values()
        return total

    def add(self, place: int, term: Any, height: int = 0) -> None:
        while 1 << height < self.terms:
            if (sibling := place ^ 1) << height < self.terms:
                if (height, sibling) not in self.parts:
                    break
                other = self.parts.pop((height, sibling))
                term = other + term if sibling < place else term + other
            height, place = height + 1, place >> 1
        self.parts[height, place] = term

    def absorb(self, other: "Sum") -> None:
        for (height, place), term in other.parts.items():
            self.add(place, term, height)
