"""A monitor's settings, checked."""

import datetime
import functools
from dataclasses import dataclass
from typing import Any

from streamcpd._description.filters import Filters
from streamcpd._distances import DistanceArgument, find_distance
from streamcpd._distances.base import VectorDistance
from streamcpd._input.arguments import one_of, real_number, whole_number
from streamcpd._seasons.period import read_period
from streamcpd._stretches.summary import read_stretch

STATISTICS = ("both", "s3", "s1", "s2")
MAX_WINDOW = 65_536
MAX_HORIZON = 2**20
MAX_STORED_WINDOW = 8_192  # Its matrix of distances takes 512 MB.
MAX_VALUES = 2**25  # Features times window, or times a period's history: 256 MB an array.
_PLAIN_TYPES = frozenset([int, float, str, type(None), datetime.timedelta])


@dataclass(frozen=True, slots=True)
class Settings:
    window: int
    arl: float
    min_size: int
    statistic: str
    distance: DistanceArgument
    scale: str | None
    dependence: str | None
    period: int | datetime.timedelta | None
    min_effect: float
    seed: int
    habit: str | None
    horizon: int | None
    missing: str
    direction: str
    min_change: float | str
    stretch: int | None

    @classmethod
    def checked(cls, **given: Any) -> "Settings":
        if _PLAIN_TYPES.issuperset(map(type, given.values())):
            return _remembered(**given)  # A fleet makes thousands of monitors alike.
        return cls.checked_anew(**given)

    @classmethod
    def checked_anew(cls, **given: Any) -> "Settings":
        is_vector = isinstance(find_distance(given["distance"]), VectorDistance)
        filters = Filters.checked(given["min_effect"], given["direction"], given["min_change"])
        horizon = given["horizon"]
        if isinstance(given["stretch"], str) and given["stretch"] == "auto":
            raise ValueError("stretch='auto' is for segment: a monitor needs a number of points")
        settings = cls(
            window=whole_number(
                "window", given["window"], 8, MAX_WINDOW if is_vector else MAX_STORED_WINDOW
            ),
            arl=real_number("arl", given["arl"], 2, 1e15),
            min_size=whole_number("min_size", given["min_size"], 2, MAX_WINDOW // 2),
            statistic=one_of("statistic", given["statistic"], STATISTICS),
            distance=given["distance"],
            scale=one_of("scale", given["scale"], ["robust", None]),
            dependence=one_of("dependence", given["dependence"], ["auto", None]),
            period=read_period(given["period"]),
            min_effect=filters.min_effect,
            seed=whole_number("seed", given["seed"], 0, 2**63 - 1),
            habit=one_of("habit", given["habit"], ["auto", None]),
            horizon=None if horizon is None else whole_number("horizon", horizon, 8, MAX_HORIZON),
            missing=one_of("missing", given["missing"], ["skip", "watch", "zero"]),
            direction=filters.direction,
            min_change=filters.min_change,
            stretch=read_stretch(given["stretch"]),
        )
        if settings.stretch is not None:
            settings._check_beside_stretch()
            return settings
        if settings.window < 2 * settings.min_size:
            raise ValueError(
                f"window ({settings.window}) must be at least twice min_size ({settings.min_size})"
            )
        if settings.period not in (None, "auto") and not is_vector:
            raise ValueError("period needs numeric observations and a distance between vectors")
        return settings

    def _check_beside_stretch(self) -> None:
        if self.distance != "euclidean":
            raise ValueError("stretch has a distance of its own: leave distance out")
        if self.period not in (None, "auto"):
            raise ValueError("give stretch or period, not both: a stretch should hold a cycle")
        if self.missing == "watch":
            raise ValueError("with stretch, missing must be 'skip' or 'zero'")

    @property
    def filters(self) -> Filters:
        return Filters(self.min_effect, self.direction, self.min_change)

    @property
    def is_vector(self) -> bool:
        return isinstance(find_distance(self.distance), VectorDistance)

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


_remembered = functools.lru_cache(maxsize=64, typed=True)(Settings.checked_anew)
