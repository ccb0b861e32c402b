"""Reading a RAMAS Metapop file of version 5.1 or 6.0. Its values are known by their position."""

import re
from pathlib import Path

import numpy as np

from patchsim.ramas.lines import LARGEST, Lines
from patchsim.ramas.model import Action, Catastrophe, Metapopulation, Pairs, Stage
from patchsim.ramas.populations import DEPENDENCE, PopulationLines

_END = "-End of file-"


def read_model(path: Path) -> Metapopulation:
    """Read and check the whole file. The first 44 lines have fixed places, and the rest follow from the sizes that
    they give.
    """
    lines = Lines(path)
    _check_version(lines)
    replicates = lines.whole(lines.take("the replicates", 7), "the number of replicates", 0, 1e9)
    steps = lines.whole(lines.take("the duration"), "the duration", 1, 100_000)
    stated_size, ignores = lines.take_fields("the number of stages, and whether to ignore constraints", 2, line=10)
    size = lines.whole(stated_size, "the number of stages", 1, 200)
    ignores = lines.choice(ignores, "whether to ignore constraints", ("TRUE", "FALSE"))
    restarts, together = lines.take_fields("the catastrophes' options", 2, ",", 25)
    restarts = lines.choice(restarts, "whether trends restart", ("True", "False"))
    affected = lines.take_choice("what density affects", ("all vital rates", "survival rates", "fecundities"))
    distribution, _, advanced = lines.take("the distribution").partition(",")
    distribution = lines.choice(distribution, "the distribution", ("Normal", "Lognormal"))
    independence = lines.whole(lines.take("the correlation within populations", 30)[:1], "the first digit", 1, 3)
    by_population = lines.take_choice("whether density dependence is by population", ("Yes", "No"), 33) == "Yes"
    dependence = None if by_population else lines.take_choice("the density dependence", DEPENDENCE)

    rows = PopulationLines(lines, steps)
    after_populations = lines.line
    x, y = rows.numbers(2, "x", -LARGEST), rows.numbers(3, "y", -LARGEST)
    distance = np.hypot(x[:, None] - x, y[:, None] - y)
    lines.line = after_populations
    dispersal, correlation = _dispersal(lines, distance), _correlation(lines, distance)
    means, sds = _matrices(lines, "stage matrix", size, 4), _matrices(lines, "st.dev. matrix", size, 1)
    lines.take_choice("the heading", ("Constraints Matrix",))
    survival_share = lines.take_matrix("the constraints matrix", size, size, 1)
    stage_dispersal = np.array(lines.take_row("relative dispersal by stage", size))
    effects = [lines.take_matrix(f"catastrophe {number}'s multipliers", size + 1, size) for number in (1, 2)]
    initial_line = lines.line + 1
    initial = lines.take_matrix("initial abundances", rows.count, size)
    stages = [_stage(lines) for _ in range(size)]
    actions = [_action(lines, rows.count, size) for _ in range(lines.take_count("(pop mgmnt)", 0))]
    thresholds = lines.take_optional("the extinction threshold"), lines.take_optional("the explosion threshold")
    lines.take_optional("the reporting interval")
    last = lines.take(f"'{_END}'")
    if not last.casefold().startswith((_END.casefold(), "simulation results")):
        raise lines.unexpected(last, "this line", f"'{_END}' or 'Simulation results'")

    sexes = lines.take_choice("the sexes", ("OnlyFemale", "OnlyMale", "AllIndividuals", "TwoSexes"), 38)
    basis = lines.take_choice("what crowds", ("AllStages", "SelectedStages", "FecundityWeighted"), 32)
    populations = rows.populations(dependence, len(means), len(sds))
    catastrophes = [_catastrophe(lines, rows, index, effect) for index, effect in enumerate(effects)]
    return Metapopulation(
        sources=[path, *rows.side_files],
        complete=_END.casefold() in map(str.casefold, lines.all),
        title=lines.all[1],
        comments=[line for line in lines.all[2:6] if line],
        replicates=replicates,
        steps=steps,
        demographic=lines.take_flag("demographic stochasticity", 9),
        ignores_constraints=ignores == "TRUE",
        restarts_trends=restarts == "True",
        catastrophe_correlation=together.strip(),
        affected=affected,
        lognormal=distribution == "Lognormal",
        advanced=advanced.strip(),
        dispersal_cv=lines.take_optional("the CV of dispersal", 28),
        under_threshold=lines.take("the use of local thresholds", 29),
        independence=independence,
        by_target_capacity=lines.take_choice("whether dispersal depends on K", ("Yes", "No"), 31) == "Yes",
        crowding_basis=basis,
        by_population=by_population,
        step_length=f"{lines.all[35] or 1} {lines.all[36]}",
        two_sexes=sexes == "TwoSexes",
        sampling_error=lines.take_optional("the CV of sampling error", 43),
        steps_left_out=int(lines.take_optional("the steps left out of risk results", 44)),
        populations=populations,
        dispersal=dispersal,
        correlation=correlation,
        means=means,
        sds=sds,
        survival_share=survival_share,
        stage_dispersal=stage_dispersal,
        catastrophes=catastrophes,
        initial_line=initial_line,
        initial=initial,
        stages=stages,
        actions=[action for action in actions if action],
        risk_thresholds=thresholds,
    )


def _check_version(lines: Lines) -> None:
    signature = re.match(r"Metapopulation input file\s*\((.{1,10}?)\)", lines.take("the signature"), re.IGNORECASE)
    if not signature:
        raise lines.error("this is not a RAMAS Metapop file, which starts with 'Metapopulation input file'.")
    if signature[1] not in ("5.1", "6.0"):
        raise lines.error(f"this is version {signature[1]}. Only 5.1 and 6.0 are read: save it again in one of them.")


def _function(lines: Lines, what: str, count: int) -> list[float] | None:
    """The parameters are there, but stale, when a matrix follows."""
    if lines.take_flag(f"whether {what} is a function"):
        return lines.take_row(f"the {what} function", count, ",")
    lines.take(f"the {what} function")
    return None


def _decline(function: list[float], distance: np.ndarray) -> np.ndarray:
    """RAMAS's function of distance, a * exp(-distance ^ c / b), for each pair of populations."""
    a, b, c = function[:3]
    with np.errstate(over="ignore"):
        return a * np.exp(-(distance**c) / b) if b else np.zeros_like(distance)


def _dispersal(lines: Lines, distance: np.ndarray) -> Pairs:
    line, count = lines.line, len(distance)
    if function := _function(lines, "dispersal", 4):
        matrix = _decline(function, distance) * (distance <= function[3])
    else:
        matrix = np.array([lines.take_row("the dispersal matrix", count, ",", high=1) for _ in range(count)])
    np.fill_diagonal(matrix, 0)
    return Pairs(line, matrix, function)


def _correlation(lines: Lines, distance: np.ndarray) -> Pairs:
    """The correlation of each pair of populations. A file lists only the lower triangle."""
    lines.take_choice("the heading", ("Correlation",))
    line, matrix = lines.line, np.zeros_like(distance)
    if function := _function(lines, "correlation", 3):
        matrix = _decline(function, distance)
    else:
        for row in range(len(matrix)):
            matrix[row, : row + 1] = matrix[: row + 1, row] = lines.take_row("correlations", row + 1, ",", -1, 1)
    np.fill_diagonal(matrix, 1)
    return Pairs(line, matrix, function)


def _matrices(lines: Lines, kind: str, size: int, preamble: int) -> np.ndarray:
    """Each follows its name and, for a stage matrix, three aids to editing that play no part in a run."""
    matrices = []
    for _ in range(lines.take_count(f"type(s) of {kind}", 1)):
        lines.take(f"a {kind}", lines.line + preamble)
        matrices.append(lines.take_matrix(f"the {kind}", size, size))
    return np.array(matrices)


def _stage(lines: Lines) -> Stage:
    name = lines.take("a stage's name")
    lines.take_optional("the stage's weight")
    left_out = lines.take_flag("whether the stage is left out of totals")
    crowds = lines.take_flag("whether the stage counts for density dependence")
    lines.take_optional("the share of the stage that breeds")
    return Stage(name, not left_out, crowds)


def _catastrophe(lines: Lines, rows: PopulationLines, index: int, effects: np.ndarray) -> Catastrophe:
    """The first or second catastrophe. `effects` has its multipliers of the matrix, and then a row for abundances."""
    line, field = (11, 18)[index], (12, 19)[index]
    regional = lines.take_choice("the catastrophe's extent", ("Local", "Regional"), line + 2) == "Regional"
    return Catastrophe(
        line=line,
        name=lines.all[line - 1],
        regional=regional,
        hits=[word.strip() for word in lines.all[line + 2].split(",") if word.strip()],
        spread=lines.all[line + 3],
        probability=rows.regional_probability(line + 1) if regional else rows.setting(field + 1, "probability", 0, 1),
        multiplier=rows.setting(field, "the catastrophe's multiplier"),
        steps_since=rows.numbers(23 + index, "steps since the catastrophe"),
        on_rates=effects[:-1],
        on_stages=effects[-1],
    )


def _action(lines: Lines, populations: int, stages: int) -> Action | None:
    """One line of management, or None if it is switched off."""
    fields = lines.take_fields("a management action", 22)

    def whole(field: int, what: str, low: float = 0, high: float = LARGEST) -> int:
        return lines.whole(fields[field - 1], f"field {field} ({what})", low, high)

    def number(field: int, what: str, high: float = LARGEST) -> float:
        return lines.number(fields[field - 1], f"field {field} ({what})", 0, high)

    if not whole(1, "active", 0, 1):
        return None
    kind = ("harvest", "introduction", "translocation")[whole(2, "kind of action", 0, 2)]
    moves = kind == "translocation"
    source = whole(3, "population", 1, populations)
    target = whole(4, "second population", 1 if moves else source, populations)
    proportional = bool(whole(9, "number or proportion", 0, 1))
    most = 1 if proportional and kind != "introduction" else LARGEST
    lowest, condition = whole(12, "lowest stage", 1, stages), whole(14, "condition", 0, 4)
    return Action(
        line=lines.line,
        kind=kind,
        populations=tuple(range(source - 1, source if moves else target)),
        target=target - 1 if moves else None,
        steps=(whole(5, "first step"), whole(6, "last step"), whole(7, "period", 1)),
        after_dispersal=bool(whole(8, "after dispersal", 0, 1)),
        proportional=proportional,
        amount=number(11, "proportion", most) if proportional else number(10, "number"),
        stages=range(lowest - 1, whole(13, "highest stage", lowest, stages)),
        condition=condition,
        below=number(15, "threshold"),
        above=number(16, "threshold"),
        linear=(number(18, "amount", most), number(19, "N"), number(20, "N")) if condition == 4 else (0, 0, 0),
        counts_stages=whole(21, "stages counted", 0, 2),
        counts_all_populations=bool(whole(22, "populations counted", 0, 2)),
    )
