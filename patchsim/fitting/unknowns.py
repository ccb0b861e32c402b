"""All that is left to chance in a run, as one vector of independent standard normals."""

import numpy as np

from patchsim.engine.plan import Plan
from patchsim.weather.correlation import Correlation
from patchsim.weather.fields import Field, LinearField, build_field

_MOST_FACTORED = 1000  # patches. Past this, a whole factor of their correlations costs more than the simulation


class Unknowns:
    """The vector has the normals of the lasting values, then those of year 1's weather, of year 2's, and so on.

    So the vector for fewer years is the start of that for more. Arrays of such vectors are by (unknown, lane).
    """

    def __init__(self, plan: Plan):
        self._landscape = plan.model.landscape
        climate = plan.model.climate
        self._lasting = {each.name: self._linear(field, each.correlation) for each, field in plan.lasting.items()}
        groups = zip(climate.groups.names, plan.weather_fields, climate.correlations, strict=False)
        self._weather = {f"weather {name}": self._linear(field, between) for name, field, between in groups}

    def size(self, years: int) -> int:
        once = sum(field.size for field in self._lasting.values())
        return once + years * sum(field.size for field in self._weather.values())

    def sources(self, years: int) -> np.ndarray:
        """For each unknown, the number of its lasting parameter or, after those, of its group of the weather."""
        once = np.repeat(np.arange(len(self._lasting)), [field.size for field in self._lasting.values()])
        yearly = np.repeat(np.arange(len(self._weather)), [field.size for field in self._weather.values()])
        return np.concatenate([once, np.tile(len(self._lasting) + yearly, years)])

    def chosen(self, unknowns: np.ndarray) -> dict[str, list[np.ndarray]]:
        """The normals of the patches that these vectors stand for, as `Lanes.chosen` takes them."""
        chosen: dict[str, list[np.ndarray]] = {}
        fields, first = self._lasting, 0
        while first < len(unknowns):
            for name, field in fields.items():
                chosen.setdefault(name, []).append(field.correlated(unknowns[first : first + field.size]))
                first += field.size
            fields = self._weather
        return chosen

    def _linear(self, field: Field, correlation: Correlation) -> LinearField:
        """The same correlation, by a method that takes one normal for each patch."""
        is_large = self._landscape.size > _MOST_FACTORED
        is_costly = is_large and field.method == "cholesky" and correlation.matrix is None
        if is_costly or not isinstance(field, LinearField):
            field = build_field(self._landscape, correlation, "neighbours" if is_large else "cholesky")
        assert isinstance(field, LinearField)
        return field
