"""The year in plain NumPy, written from the scenario format's description.

It shares no code with patchsim and checks nothing: give it only valid scenarios, without catastrophes, and with
weather that is independent between groups and years. It draws nothing either. `uniforms` holds one replicate's draws by
year and patch, under "year_types", the name of a control with a budget, or the text of a chance's probability.
`normals` holds independent ones in the same way, under "weather GROUP" or "lasting PARAMETER".
"""

import ast
import functools
import itertools

import numpy as np
from scipy import special

FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": abs, "min": np.minimum, "max": np.maximum}
FUNCTIONS["floor"] = np.floor
QUOTING = ("zone_mean", "landscape_mean", "mean_within", "max_within", "chance", "last")


@functools.cache
def compiled(formula):
    """The functions in QUOTING are handed the text of their first argument, and not its value in this patch."""
    tree = ast.parse(formula.replace("^", "**"), mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and node.func.id in QUOTING:
            node.args[0] = ast.Constant(ast.unparse(node.args[0]))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def evaluate(formula, names):
    return eval(compiled(formula), dict(FUNCTIONS), names) if isinstance(formula, str) else formula


def merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), change) for key, change in changes.items()}


def mean_over(patches, formula):
    return sum(patch["area"] * patch.value(formula) for patch in patches) / sum(patch["area"] for patch in patches)


def places(landscape):
    if "table" in landscape:
        table = np.genfromtxt(landscape["table"], delimiter=",", names=True)
        return [{name: float(row[name]) for name in ("x", "y", "area")} for row in table]
    grid = landscape["grid"]
    side = grid["spacing"]
    return [
        {"column": column, "row": row, "x": (column - 0.5) * side, "y": (row - 0.5) * side, "area": side**2}
        for row, column in itertools.product(range(1, grid["rows"] + 1), range(1, grid["columns"] + 1))
    ]


def next_year_type(chances, before, uniform):
    names = list(chances)
    if not isinstance(chances[names[0]], dict):
        shares = list(chances.values())
    else:
        following = np.array([[chances[first].get(second, 0) for second in names] for first in names])
        shares = following[names.index(before)] if before else np.linalg.matrix_power(following, 4096)[0]
    return names[np.searchsorted(np.cumsum(shares), uniform, side="right")]


def quantile(distribution, mean, sd, normal):
    """The value that has the same rank in its distribution as the standard normal has."""
    if distribution == "normal" or sd == 0:
        return mean + sd * normal
    if distribution == "lognormal":
        variance = np.log(1 + (sd / mean) ** 2)
        return np.exp(np.log(mean) - variance / 2 + np.sqrt(variance) * normal)
    if distribution == "gamma":
        return special.gammaincinv((mean / sd) ** 2, special.ndtr(normal)) * sd**2 / mean
    size = mean * (1 - mean) / sd**2 - 1
    return special.betaincinv(mean * size, (1 - mean) * size, special.ndtr(normal))


class Patch(dict):
    """The names that formulas can use in one patch. Parameters and terms are worked out when asked for."""

    def __init__(self, scenario, zone, place, everywhere=()):
        super().__init__(place | {name: getattr(self, name) for name in QUOTING})
        self.scenario, self.zone, self.everywhere = scenario, zone, everywhere
        self.phase = self.year_type = self.uniforms = None
        self.normals = {}
        self.measured = {name: measure.get("initial", 0) for name, measure in scenario.get("measure", {}).items()}

    def __missing__(self, name):
        value = self.value((self.scenario.get("parameters", {}) | self.scenario.get("terms", {}))[name])
        environment = self.scenario.get("environment", {})
        if spread := environment.get("lasting", {}).get(name):
            value = self.around(value, spread, f"lasting {name}")
        if spread := environment.get("variation", {}).get(name):
            value = self.around(value, spread, f"weather {spread.get('group', 'weather')}")
        return value

    def around(self, mean, spread, stream):
        sd = self.value(spread["sd"]) if "sd" in spread else self.value(spread["cv"]) * abs(mean)
        return quantile(spread.get("distribution", "lognormal"), mean, sd, self.normals[stream])

    def start(self, year, year_type, uniforms):
        rotation = self.choose(self.scenario.get("rotation", [None]))
        self["year"], self.phase = year, rotation[(year - 1) % len(rotation)]
        self.year_type, self.uniforms = year_type, uniforms

    def within(self, radius):
        return [p for p in self.everywhere if np.hypot(p["x"] - self["x"], p["y"] - self["y"]) <= radius]

    def zone_mean(self, formula):
        return mean_over([patch for patch in self.everywhere if patch.zone == self.zone], formula)

    def landscape_mean(self, formula):
        return mean_over(self.everywhere, formula)

    def mean_within(self, formula, radius):
        return mean_over(self.within(radius), formula)

    def max_within(self, formula, radius):
        return max(patch.value(formula) for patch in self.within(radius))

    def chance(self, formula):
        return float(self.uniforms[formula] < self.value(formula))

    def last(self, name):
        return self.value(self.measured[name])

    def choose(self, table):
        while isinstance(table, dict):
            table = next(table[key] for key in (self.zone, self.phase, self.year_type, "default") if key in table)
        return table

    def value(self, amount):
        return evaluate(self.choose(amount), self)

    def matrix(self, given, size):
        given = self.choose(given)
        if given == "identity":
            return np.eye(size)
        if isinstance(given, str):
            return self.matrix(self.scenario["matrices"][given], size)
        return np.array([[self.value(entry) for entry in row] for row in given], dtype=float)


class Twin:
    """One strategy. `state` is density by patch and stage."""

    def __init__(self, scenario, normals):
        self.scenario, self.stages = scenario, scenario["species"]["stages"]
        landscape = scenario.get("landscape", {"grid": {"columns": 1, "rows": 1, "spacing": 1}})
        zones = landscape.get("zones", {"all": True})
        self.spacing, self.patches, self.year_type = landscape.get("grid", {}).get("spacing"), [], None
        for place in places(landscape):
            if matches := [zone for zone, condition in zones.items() if evaluate(condition, place)]:
                self.patches.append(Patch(scenario, matches[0], place, self.patches))
        self.area = np.array([patch["area"] for patch in self.patches])
        self.members = {zone: [patch.zone == zone for patch in self.patches] for zone in zones}
        self.normals = normals
        for name, spread in scenario.get("environment", {}).get("lasting", {}).items():
            self.correlate(f"lasting {name}", 0, spread.get("correlation", 0))
        initial = scenario.get("initial", {}).get("density", {})
        self.state = np.array([[p.value(initial.get(stage, 0)) for stage in self.stages] for p in self.patches], float)

    def correlate(self, stream, row, correlation):
        """Give each patch its normal from a row of independent ones. If all are to be alike, they take the first."""
        normals = self.normals[stream][row]
        if correlation == 1:
            normals = np.full(len(self.patches), normals[0])
        else:
            x, y = np.array([[patch["x"], patch["y"]] for patch in self.patches]).T
            distance = np.hypot(x - x[:, None], y - y[:, None])
            between = Patch(self.scenario, None, {"distance": distance}).value(correlation)
            normals = np.linalg.cholesky(np.where(distance == 0, 1, between)) @ normals
        for patch, normal in zip(self.patches, normals, strict=True):
            patch.normals[stream] = normal

    def draw_weather(self, year):
        environment = self.scenario.get("environment", {})
        setting = environment.get("correlation", 1)
        for group in {spread.get("group", "weather") for spread in environment.get("variation", {}).values()}:
            self.correlate(
                f"weather {group}", year - 1, setting.get(group, 1) if isinstance(setting, dict) else setting
            )

    def each_patch(self):
        """Every patch, knowing its densities before this step, and its row of the state."""
        for patch, densities in zip(self.patches, self.state, strict=True):
            patch.update(zip(self.stages, densities.tolist(), strict=True))
        return zip(self.patches, self.state, strict=True)

    def positions(self, stages):
        return [self.stages.index(stage) for stage in stages]

    def year(self, year, controls, uniforms):
        """Advance a year, and return what each of the named controls removed and treated."""
        removed = np.zeros((len(self.patches), len(controls), len(self.stages)))
        treated = np.zeros(removed.shape[:2])
        if chances := self.scenario.get("environment", {}).get("year_types"):
            self.year_type = next_year_type(chances, self.year_type, uniforms["year_types"][year - 1, 0])
        for index, patch in enumerate(self.patches):
            patch.start(year, self.year_type, {name: draws[year - 1, index] for name, draws in uniforms.items()})
        self.draw_weather(year)
        by_priority = sorted(self.scenario.get("control", {}).items(), key=lambda item: -item[1].get("priority", 0))
        for season in self.scenario["seasons"]:
            self.project(season)
            if self.follows(self.scenario.get("ceiling"), season):
                self.cap(self.scenario["ceiling"])
            for name, control in by_priority:
                if self.follows(control, season):
                    self.control(name, control, removed[:, controls.index(name)], treated[:, controls.index(name)])
            if self.follows(self.scenario.get("extinction"), season):
                self.extinguish(self.scenario["extinction"])
            for dispersal in self.scenario.get("dispersal", {}).values():
                if self.follows(dispersal, season):
                    self.disperse(dispersal)
            for name, measure in self.scenario.get("measure", {}).items():
                if self.follows(measure, season):
                    self.measure(name, measure)
        return removed, treated

    def follows(self, process, season):
        return process is not None and process.get("after", self.scenario["seasons"][-1]["name"]) == season["name"]

    def project(self, season):
        for patch, densities in self.each_patch():
            projection = sum(patch.matrix(season[key], densities.size) for key in ("matrix", "births") if key in season)
            densities[:] = projection @ densities

    def cap(self, ceiling):
        capped = self.positions(ceiling.get("stages", self.stages))
        for patch, densities in self.each_patch():
            total, limit = densities[capped].sum(), patch.value(ceiling["limit"])
            if total > limit:
                densities[capped] *= limit / total

    def control(self, name, control, removed, treated):
        inside = [
            i for i, (patch, _) in enumerate(self.each_patch()) if patch.zone in control.get("zones", [patch.zone])
        ]
        chosen = [
            index
            for index in inside
            if (patch := self.patches[index]).phase in control.get("phases", [patch.phase])
            and patch.value(control.get("when", True))
        ]
        if "budget" in control:
            chosen = self.afford(name, control, chosen, self.area[inside].sum())
        for index in chosen:
            shares = [self.patches[index].value(control["removes"].get(stage, 0)) for stage in self.stages]
            treated[index], removed[index] = 1, self.state[index] * shares
            self.state[index] -= removed[index]

    def afford(self, name, control, wanted, whole_area):
        ((kind, limit),) = control["budget"].items()
        patches, chosen, spent = self.patches, [], 0
        for index in sorted(
            wanted, key=lambda i: (-patches[i].value(control.get("rank", 0)), -patches[i].uniforms[name])
        ):
            hectares = self.area[index] / 1e4
            money = hectares * patches[index].value(control.get("cost", 0))
            spent += {"share": self.area[index] / whole_area, "hectares": hectares, "money": money}[kind]
            if spent > limit * (1 + 1e-9):
                break
            chosen.append(index)
        return chosen

    def measure(self, name, measure):
        values = [patch.value(measure["value"]) for patch, _ in self.each_patch()]
        for patch, value in zip(self.patches, values, strict=True):
            patch.measured[name] = float(value)

    def extinguish(self, extinction):
        for patch, densities in self.each_patch():
            if densities.sum() < patch.value(extinction["below"]):
                densities[:] = 0

    def disperse(self, dispersal):
        moving = self.positions(dispersal["stages"])
        multiplier = np.array([patch.value(dispersal.get("multiplier", 1)) for patch, _ in self.each_patch()], float)
        sent = self.state[:, moving] * multiplier[:, None]
        index = {(patch["column"], patch["row"]): number for number, patch in enumerate(self.patches)}
        reach = int(dispersal["max_distance"] / self.spacing) + 1
        for east, north in itertools.product(range(-reach, reach + 1), repeat=2):
            dx, dy = east * self.spacing, north * self.spacing
            distance = float(np.hypot(dx, dy))
            if not 0 < distance <= dispersal["max_distance"]:
                continue
            names = Patch(self.scenario, None, {"distance": distance, "dx": dx, "dy": dy})
            flow = sent * names.value(dispersal["rate"])
            targets = np.array([index.get((column + east, row + north), -1) for column, row in index])
            lands = targets >= 0
            leaves = lands | (dispersal.get("edges", "lose") == "lose")
            self.state[np.ix_(leaves, moving)] -= flow[leaves]
            self.state[np.ix_(targets[lands], moving)] += flow[lands]

    def by_zone(self, values):
        means = [
            np.average(values[:, members], axis=1, weights=self.area[members]) for members in self.members.values()
        ]
        return np.stack(means, axis=1)


def run(scenario, strategy, controls, uniforms=None, normals=None):
    """Return a strategy's result variables, without the dimensions strategy, replicate and sample."""
    twin = Twin(merged(scenario, scenario.get("strategies", {"baseline": {}})[strategy]), normals)
    states, flows = [twin.state.copy()], []
    measures = {name: [np.full(len(twin.patches), np.nan)] for name in scenario.get("measure", {})}
    for year in range(1, scenario["run"]["years"] + 1):
        flows.append(twin.year(year, controls, uniforms or {}))
        for name, values in measures.items():
            values.append([patch.last(name) for patch in twin.patches])
        states.append(twin.state.copy())
    states = np.array(states)
    removed, treated = (np.array([0 * flow[0], *flow]) for flow in zip(*flows, strict=True))
    alive = (states > 0).any(axis=2).astype(float)
    return {
        "density": twin.by_zone(states),
        "occupancy": twin.by_zone(alive),
        "removed": twin.by_zone(removed),
        "treated": twin.by_zone(treated),
        "patch_mean": states,
        "patch_sd": 0 * states,
        "patch_occupancy": alive,
        "patch_removed": removed,
        "patch_density": states,
        **{name: twin.by_zone(np.array(values)) for name, values in measures.items()},
    }
