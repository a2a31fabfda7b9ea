"""Union-find, which joins photos into the groups of a split and into sequences."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence


class DisjointSets:
    """Sets of the indices of `keys`. Those that share a key start in one set.

    A set's root is its lowest index.
    """

    def __init__(self, keys: Sequence[Iterable[Hashable]]) -> None:
        self._parents = list(range(len(keys)))
        first_with: dict[Hashable, int] = {}
        for index, own in enumerate(keys):
            for key in own:
                self.join(first_with.setdefault(key, index), index)

    def find(self, index: int) -> int:
        parents = self._parents
        while parents[index] != index:
            parents[index] = parents[parents[index]]
            index = parents[index]
        return index

    def join(self, one: int, other: int) -> None:
        low, high = sorted((self.find(one), self.find(other)))
        self._parents[high] = low

    def groups(self) -> list[list[int]]:
        members = defaultdict(list)
        for index in range(len(self._parents)):
            members[self.find(index)].append(index)
        return list(members.values())
