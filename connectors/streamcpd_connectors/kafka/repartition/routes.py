"""Which partition a series belongs on."""

from collections.abc import Callable

import numpy as np
from kafka.partitioner.default import murmur2

_MOST_REMEMBERED = 2**19


class Routes(dict[str, int]):
    """From a key to its route: the hash of its group, or else of itself.

    It is the hash of Kafka's own producer. So a series that such a producer had keyed stays where
    it was when --repartition is added, and keeps its state.
    """

    def __init__(self, group_of: Callable[[str], str | None]) -> None:
        self._group_of = group_of

    def __missing__(self, key: str) -> int:
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        group = self._group_of(key)
        route = self[key] = murmur2((key if group is None else group).encode()) & 0x7FFFFFFF
        return route

    def of(self, keys: list[str]) -> np.ndarray:
        return np.fromiter(map(self.__getitem__, keys), np.int32, len(keys))
