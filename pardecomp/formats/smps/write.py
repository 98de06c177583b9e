"""Writes a problem as the three files of SMPS."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pardecomp.errors import InputError
from pardecomp.formats.smps.write_mps import (
    BOUND_SET,
    RANGE_SET,
    RHS_SET,
    mps_lines,
    record,
    signed_range,
    unused,
)
from pardecomp.model.arrays import Floats, positions
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.distributions import Parametric
from pardecomp.model.uncertainty.factors import Discrete, Linear
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.tree import Tree


def smps_files(problem: Problem, stem: str) -> dict[str, Iterable[str]]:
    """The lines of each file, by name. A sample is written out outcome by outcome."""
    writer = _Writer(problem)
    files = {
        f"{stem}.cor": writer.core(),
        f"{stem}.tim": writer.time(),
        f"{stem}.sto": writer.stoch(),
    }
    return {**files, f"{stem}.smps": list(files)}


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, problem.names
        self.title = "_".join(problem.name.split())
        self.periods = ["_".join(name.split()) for name in self.names.stages]
        self.rhs_set = unused(RHS_SET, self.names.columns)
        self.range_set = unused(RANGE_SET, self.names.columns)

    def core(self) -> Iterator[str]:
        """In stage order, and with every random coefficient present, as other readers need."""
        problem, entries = self.problem, self.problem.uncertainty.entries
        rows = np.argsort(problem.row_stage, kind="stable")
        columns = np.argsort(problem.column_stage, kind="stable")
        random = entries.are(Kind.COEFFICIENT)
        core = problem.core.with_values(entries[random], problem.uncertainty.mean()[random])
        return mps_lines(
            replace(core.select(rows, columns), constant=core.constant),
            self.title,
            self.names.objective,
            [self.names.rows[row] for row in rows],
            [self.names.columns[column] for column in columns],
            maximize=problem.maximize,
            ranged=set(positions(rows, len(rows))[entries.rows[entries.are(Kind.SLACK_LOWER)]]),
        )

    def time(self) -> Iterator[str]:
        problem, names = self.problem, self.names
        stages = [(problem.rows_of(t), problem.columns_of(t)) for t in range(problem.stages)]
        yield f"TIME          {self.title}"
        if all(len(columns) and (len(rows) or not t) for t, (rows, columns) in enumerate(stages)):
            yield "PERIODS       IMPLICIT"
            for period, (rows, columns) in zip(self.periods, stages, strict=True):
                row = names.rows[rows[0]] if len(rows) else names.objective
                yield record("", names.columns[columns[0]], row, "", period)
        else:
            yield "PERIODS       EXPLICIT"
            yield from (record("", period) for period in self.periods)
            for section, members, stage_of in (
                ("ROWS", names.rows, problem.row_stage),
                ("COLUMNS", names.columns, problem.column_stage),
            ):
                yield section
                yield from (
                    record("", name, self.periods[stage_of[k]]) for k, name in enumerate(members)
                )
        yield "ENDATA"

    def stoch(self) -> Iterator[str]:
        uncertainty = self.problem.uncertainty
        yield f"STOCH         {self.title}"
        if not isinstance(uncertainty, Independent) or (
            uncertainty.sample and uncertainty.stages == 2
        ):
            yield from self._scenarios(self.problem.tree())
        else:
            yield from self._factors(_explicit_factors(uncertainty))
            for factor in () if uncertainty.sample else uncertainty.factors:
                yield from self._linear(factor) if isinstance(factor, Linear) else ()
        yield "ENDATA"

    def _factors(self, factors: list[Discrete]) -> Iterator[str]:
        stage_of = self.problem.stage_of
        scalar = [list(stage_of(factor.entries)) == [factor.stage] for factor in factors]
        section = ""
        for number, (factor, is_scalar) in enumerate(zip(factors, scalar, strict=True)):
            if section != (wanted := "INDEP" if is_scalar else "BLOCKS"):
                section = wanted
                yield f"{section:<14}DISCRETE"
            period = self.periods[factor.stage]
            for values, probability in zip(
                np.asarray(factor.values), factor.probabilities, strict=True
            ):
                if is_scalar:
                    yield from self._settings(factor.entries, values, period, probability)
                else:
                    yield record("BL", f"BLOCK{number + 1}", period, probability)
                    yield from self._settings(factor.entries, values)
        if not section:
            yield "INDEP         DISCRETE"

    def _linear(self, factor: Linear) -> Iterator[str]:
        sources = [source for source in factor.sources if isinstance(source, Parametric)]
        if len(sources) < len(factor.sources):
            raise InputError(f"SMPS cannot hold {factor.origin}; write a sample with --samples N")
        period = self.periods[factor.stage]
        is_plain = factor.loadings.tolist() == [[1.0]] and not factor.constant.any()
        if is_plain and self.problem.stage_of(factor.entries)[0] == factor.stage:
            yield f"INDEP         {sources[0].family}"
            yield from self._settings(
                factor.entries, np.array([sources[0].first]), period, sources[0].second
            )
            return
        yield "BLOCKS        LINTR"
        yield record("BL", f"LINEAR{factor.stream + 1}", period)
        yield from self._settings(factor.entries, factor.constant)
        for number, (source, loading) in enumerate(zip(sources, factor.loadings, strict=True)):
            yield record("RV", f"V{number + 1}", source.family, source.first, period, source.second)
            yield from self._settings(factor.entries, loading)

    def _scenarios(self, tree: Tree) -> Iterator[str]:
        """Each scenario branches from the one before it, where their paths part."""
        yield "SCENARIOS     DISCRETE"
        paths = [np.arange(tree.levels[-1].size)]
        for level in tree.levels[:0:-1]:
            paths.insert(0, level.parents[paths[0]])
        previous = np.full(len(paths), -1)
        for number, path in enumerate(np.transpose(paths)):
            branch = 1 + int(np.argmax(path[1:] != previous[1:]))
            parent = f"S{number}" if branch > 1 else "ROOT"
            probability = tree.levels[-1].probabilities[number]
            yield record("SC", f"S{number + 1}", parent, probability, self.periods[branch])
            for level, node in zip(tree.levels[branch:], path[branch:], strict=True):
                yield from self._settings(level.entries, level.values[node])
            previous = path

    def _settings(self, entries: Entries, values: Floats, *rest: str | float) -> Iterator[str]:
        rows, columns = self.names.rows, self.names.columns
        settings = dict(zip(entries.addresses(), values.tolist(), strict=True))
        for (kind, row, column), value in settings.items():
            if kind == Kind.RHS:
                yield record("", self.rhs_set, rows[row], value, *rest)
            elif kind == Kind.SLACK_LOWER:
                width = signed_range(value, settings[Kind.SLACK_UPPER, row, column])
                yield record("", self.range_set, rows[row], width, *rest)
            elif kind in (Kind.LOWER, Kind.UPPER):
                yield record(kind.name[:2], BOUND_SET, columns[column], value, *rest)
            elif kind != Kind.SLACK_UPPER:
                name = self.names.objective if kind == Kind.COST else rows[row]
                yield record("", columns[column], name, value, *rest)


def _explicit_factors(uncertainty: Independent) -> list[Discrete]:
    if not uncertainty.sample:
        return [factor for factor in uncertainty.factors if isinstance(factor, Discrete)]
    factors = []
    for stage in range(uncertainty.stages):
        outcomes = uncertainty.outcomes(stage)
        if outcomes.factors:
            probabilities, values = outcomes.take(0, outcomes.count)
            factors.append(
                Discrete("a sample", stage, stage, outcomes.entries, values, probabilities)
            )
    return factors
