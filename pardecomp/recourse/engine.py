"""Translates a stage into the arrays that the kernel works on."""

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.stage import Stage
from pardecomp.recourse.kernel.bunching import new_pool
from pardecomp.recourse.kernel.outcomes import Placement
from pardecomp.recourse.kernel.simplex import DUALS, FACTORS, NOTHING
from pardecomp.recourse.kernel.sparse import Compressed, Constraints
from pardecomp.recourse.kernel.sweep import Engine
from pardecomp.recourse.kernel.tableau import Limits, Lp, new_tableau
from pardecomp.recourse.native.interface import Packed
from pardecomp.recourse.scaling import equilibrate

POOL_SLOTS = 100
_PRIMAL_TOLERANCE = 1e-8  # in the user's units, and in the scaled ones if that is tighter
_DUAL_TOLERANCE = 1e-8  # for costs of size 1 and up; smaller costs get less


def has_fixed_dual_space(stage: Stage) -> bool:
    """Whether only right-hand sides vary, so that an optimal basis is dual feasible for all."""
    return bool(stage.entries.are(Kind.RHS, Kind.LINK).all())


def varying_rows(stage: Stage, *, one_state: bool) -> Ints:
    """The rows whose right-hand side differs between the nodes of a batch."""
    varies = np.zeros(stage.program.rows, bool)
    varies[stage.entries.rows[stage.entries.are(Kind.RHS, Kind.LINK)]] = True
    if not one_state:
        varies[stage.link.rows] = True
    return np.flatnonzero(varies)


class LoadedEngine:
    """An engine for one thread, and the scales that lead back to the stage's own units."""

    def __init__(self, stage: Stage, typical: Floats, *, one_state: bool) -> None:
        self._stage = stage
        self._program = program = stage.program.with_values(stage.entries, typical)
        self.row_scale, self.column_scale = equilibrate(program.matrix)
        self._scale = np.concatenate([self.column_scale, 1 / self.row_scale])  # of each variable

        rows = program.rows
        constraints, places = self._constraints()
        slots = POOL_SLOTS if has_fixed_dual_space(stage) else 0
        self.engine = Engine(
            lp=self._lp(constraints),
            tableau=new_tableau(rows, program.columns, len(program.matrix.values)),
            placement=self._placement(*places),
            pool=new_pool(rows, varying_rows(stage, one_state=one_state).astype(np.int32), slots),
            valid_between_nodes=self._valid_between_nodes(),
            has_random_links=int(stage.entries.are(Kind.LINK).any()),
            mass=np.zeros(slots),
            dual_sum=np.zeros(rows),
        )
        self.packed = Packed(self.engine)

    def _valid_between_nodes(self) -> int:
        if has_fixed_dual_space(self._stage):
            return DUALS
        return NOTHING if self._stage.entries.are(Kind.COEFFICIENT).any() else FACTORS

    def _constraints(self) -> tuple[Constraints, tuple[Ints, Ints]]:
        """`[W I]`, and where the random coefficients are stored by column and by row."""
        matrix = self._program.matrix
        rows, columns = matrix.shape
        values = matrix.values * self.row_scale[matrix.rows] * self.column_scale[matrix.columns]
        scaled = Matrix(matrix.shape, matrix.rows, matrix.columns, values)
        blocks = [(0, columns, Matrix.identity(rows)), (0, 0, scaled)]
        whole = Matrix.assemble((rows, columns + rows), blocks)
        by_column, column_places = _compress(whole.transposed)
        by_row, row_places = _compress(whole)
        fixed = len(whole.values) - int(self._stage.entries.are(Kind.COEFFICIENT).sum())
        places = column_places[fixed:], row_places[fixed:]  # `with_values` stores them last
        return Constraints(rows, columns, by_column, by_row), places

    def _lp(self, constraints: Constraints) -> Lp:
        program, scale = self._program, self._scale
        largest_cost = float(np.abs(program.cost).max(initial=0.0)) or 1.0
        dual_tolerance = _DUAL_TOLERANCE * min(1.0, largest_cost)
        return Lp(
            matrix=constraints,
            cost=np.concatenate([program.cost, np.zeros(program.rows)]) * scale,
            limits=Limits(
                rhs=np.zeros(program.rows),
                lower=np.concatenate([program.lower, program.slack_lower]) / scale,
                upper=np.concatenate([program.upper, program.slack_upper]) / scale,
            ),
            primal_tolerance=_PRIMAL_TOLERANCE / np.maximum(scale, 1.0),
            dual_tolerance=dual_tolerance * np.minimum(scale, 1.0),
        )

    def _placement(self, column_places: Ints, row_places: Ints) -> Placement:
        stage, entries = self._stage, self._stage.entries
        kind, target, other = entries.kinds.copy(), entries.rows.copy(), entries.columns.copy()
        scale = np.ones(len(entries))

        def place(kinds: tuple[Kind, ...], targets: Ints, scales: Floats) -> None:
            chosen = entries.are(*kinds)
            target[chosen] = targets[chosen]
            scale[chosen] = scales[targets[chosen]]

        place((Kind.RHS, Kind.LINK, Kind.COEFFICIENT), entries.rows, self.row_scale)
        place((Kind.COST,), entries.columns, self._scale)
        place((Kind.LOWER, Kind.UPPER), entries.columns, 1 / self._scale)
        slacks = stage.program.columns + entries.rows
        place((Kind.SLACK_LOWER, Kind.SLACK_UPPER), slacks, 1 / self._scale)
        kind[kind == Kind.SLACK_LOWER] = Kind.LOWER
        kind[kind == Kind.SLACK_UPPER] = Kind.UPPER
        coefficients = entries.are(Kind.COEFFICIENT)
        scale[coefficients] *= self.column_scale[entries.columns[coefficients]]
        target[coefficients], other[coefficients] = column_places, row_places

        fixed_rhs = stage.program.rhs * self.row_scale
        fixed_rhs[entries.rows[entries.are(Kind.RHS)]] = 0.0
        link = stage.link
        link = Matrix(link.shape, link.rows, link.columns, link.values * self.row_scale[link.rows])
        random_rows = varying_rows(stage, one_state=True)
        return Placement(
            entries=len(entries),
            kind=kind.astype(np.int8),
            target=target.astype(np.int32),
            other=other.astype(np.int32),
            scale=scale,
            random_rows=len(random_rows),
            random_row=random_rows.astype(np.int32),
            inputs=link.shape[1],
            link=_compress(link.transposed)[0],
            fixed_rhs=fixed_rhs,
            base_rhs=np.zeros(len(fixed_rhs)),
        )


def _compress(matrix: Matrix) -> tuple[Compressed, Ints]:
    """The matrix row by row, and the place there of each of its stored values."""
    starts, order = matrix.row_order()
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    indices = matrix.columns[order].astype(np.int32)
    return Compressed(starts.astype(np.int32), indices, matrix.values[order]), places
