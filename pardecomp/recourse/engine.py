"""Translates a stage into the arrays that the kernel works on."""

import numpy as np

from pardecomp.model.arrays import Floats, Ints, positions
from pardecomp.model.entries import Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.recourse.kernel.branching import Search, new_search
from pardecomp.recourse.kernel.bunching import new_pool
from pardecomp.recourse.kernel.folds import Folding
from pardecomp.recourse.kernel.outcomes import Placement
from pardecomp.recourse.kernel.simplex import DUALS, FACTORS, NOTHING, PRICES
from pardecomp.recourse.kernel.sparse import Compressed, Constraints
from pardecomp.recourse.kernel.sweep import WORDS, Control, Engine
from pardecomp.recourse.kernel.tableau import Limits, Lp, new_tableau
from pardecomp.recourse.native.interface import Packed
from pardecomp.recourse.scaling import equilibrate
from pardecomp.recourse.sizing import is_large

POOL_SLOTS = 100
_PRIMAL_TOLERANCE = 1e-8  # in the user's units, and in the scaled ones if that is tighter
_NOISE = 1e-11  # in an integer; any more could switch on a big M some rows away
_DUAL_TOLERANCE = 1e-8  # for costs of size 1 and up; smaller costs get less


def has_fixed_dual_space(stage: Stage) -> bool:
    """Whether only right-hand sides vary, so that an optimal basis is dual feasible for all."""
    return bool(stage.entries.are(Kind.RHS, Kind.LINK).all()) and not len(stage.folds.rows)


def varying_rows(stage: Stage, *, one_state: bool) -> Ints:
    """The rows whose right-hand side differs between the nodes of a batch."""
    varies = np.zeros(stage.program.rows, bool)
    varies[stage.entries.rows[stage.entries.are(Kind.RHS, Kind.LINK)]] = True
    if not one_state:
        varies[stage.link.rows] = True
    return np.flatnonzero(varies)


class LoadedEngine:
    """An engine for one thread, and the scales that lead back to the stage's own units.

    The kernel has the folded rows last. `row_scale` is in its order, and `places` gives each of the
    stage's rows its place there.
    """

    def __init__(self, stage: Stage, typical: Floats, *, one_state: bool) -> None:
        self._stage, folds = stage, stage.folds
        program = stage.program.with_values(stage.entries, typical)
        self.kept, matrix = folds.kept(program.rows), program.matrix
        self._order = np.append(self.kept, folds.rows)
        self.places = positions(self._order, program.rows)
        if len(folds.rows):
            matrix = matrix.select(self.kept, np.arange(program.columns))
        row_scale, self.column_scale = equilibrate(matrix)
        of_folds = 1 / np.abs(folds.coefficients * self.column_scale[folds.columns])
        self.row_scale = np.append(row_scale, of_folds)
        self._scale = np.concatenate([self.column_scale, 1 / self.row_scale])  # of each variable
        constraints, places = self._constraints(matrix)
        lp, rows = self._lp(program, constraints), len(self.kept)
        slots = POOL_SLOTS * (has_fixed_dual_space(stage) and not is_large(stage))
        self.engine = Engine(
            lp=lp,
            tableau=new_tableau(
                constraints, len(folds.rows), is_large=is_large(stage), has_boxes=_has_boxes(stage)
            ),
            folding=self._folding(lp.limits),
            placement=self._placement(*places),
            pool=new_pool(rows, varying_rows(stage, one_state=one_state).astype(np.int32), slots),
            search=self._search(program),
            valid_between_nodes=self._valid_between_nodes(),
            has_random_links=int(stage.entries.are(Kind.LINK).any()),
            mass=np.zeros(slots),
            dual_sum=np.zeros(program.rows),
            column_scale=self.column_scale,
            row_scale=self.row_scale,
            stage_row=self._order.astype(np.int32),
        )
        self.packed, self.control = Packed(self.engine), Packed(Control(np.zeros(WORDS, np.int64)))

    def _search(self, program: LinearProgram) -> Search:
        columns = np.flatnonzero(program.integer).astype(np.int32)
        reach = np.zeros(0)
        if len(columns):
            reach = np.maximum(program.matrix.transposed.row_sizes(), np.abs(program.cost))[columns]
        wholeness = np.minimum(10 * _PRIMAL_TOLERANCE / np.maximum(reach, 1.0), _NOISE)
        return new_search(columns, 1 / self.column_scale[columns], wholeness, program.columns)

    def _valid_between_nodes(self) -> int:
        if has_fixed_dual_space(self._stage):
            return DUALS
        if self._stage.entries.are(Kind.COEFFICIENT).any():
            return NOTHING
        return FACTORS if self._stage.entries.are(Kind.COST).any() else PRICES

    def _constraints(self, matrix: Matrix) -> tuple[Constraints, tuple[Ints, Ints]]:
        """`[W I]`, and where the random coefficients are stored by column and by row."""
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

    def _folding(self, limits: Limits) -> Folding:
        """Without folds, the variables' own bounds are the LP's very arrays."""
        folds, columns = self._stage.folds, self._stage.program.columns
        lower, upper = (own.copy() if len(folds.rows) else own for own in limits[1:])
        return Folding(
            len(folds.rows),
            folds.columns.astype(np.int32),
            (folds.coefficients < 0).astype(np.int8),
            lower,
            upper,
            *np.zeros((2, columns), np.int32),
        )

    def _lp(self, program: LinearProgram, constraints: Constraints) -> Lp:
        scale, order = self._scale, self._order
        largest_cost = float(np.abs(program.cost).max(initial=0.0)) or 1.0
        dual_tolerance = _DUAL_TOLERANCE * min(1.0, largest_cost)
        return Lp(
            matrix=constraints,
            cost=np.concatenate([program.cost, np.zeros(program.rows)]) * scale,
            limits=Limits(
                rhs=np.zeros(program.rows),
                lower=np.concatenate([program.lower, program.slack_lower[order]]) / scale,
                upper=np.concatenate([program.upper, program.slack_upper[order]]) / scale,
            ),
            primal_tolerance=_PRIMAL_TOLERANCE / np.maximum(scale, 1.0),
            dual_tolerance=dual_tolerance * np.minimum(scale, 1.0),
        )

    def _placement(self, column_places: Ints, row_places: Ints) -> Placement:
        stage, entries = self._stage, self._stage.entries
        rows = self.places[entries.rows]
        kind, target, other = entries.kinds.copy(), rows.copy(), entries.columns.copy()
        scale = np.ones(len(entries))

        def place(kinds: tuple[Kind, ...], targets: Ints, scales: Floats) -> None:
            chosen = entries.are(*kinds)
            target[chosen] = targets[chosen]
            scale[chosen] = scales[targets[chosen]]

        place((Kind.RHS, Kind.LINK, Kind.COEFFICIENT), rows, self.row_scale)
        place((Kind.COST,), entries.columns, self._scale)
        place((Kind.LOWER, Kind.UPPER), entries.columns, 1 / self._scale)
        slacks = stage.program.columns + rows
        place((Kind.SLACK_LOWER, Kind.SLACK_UPPER), slacks, 1 / self._scale)
        kind[kind == Kind.SLACK_LOWER] = Kind.LOWER
        kind[kind == Kind.SLACK_UPPER] = Kind.UPPER
        coefficients = entries.are(Kind.COEFFICIENT)
        scale[coefficients] *= self.column_scale[entries.columns[coefficients]]
        target[coefficients], other[coefficients] = column_places, row_places

        fixed_rhs = stage.program.rhs[self._order] * self.row_scale
        fixed_rhs[rows[entries.are(Kind.RHS)]] = 0.0
        link, linked = stage.link, self.places[stage.link.rows]
        link = Matrix(link.shape, linked, link.columns, link.values * self.row_scale[linked])
        random_rows = self.places[varying_rows(stage, one_state=True)]
        return Placement(
            rows=stage.program.rows,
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


def _has_boxes(stage: Stage) -> bool:
    """Or is so large that its rows are sparse in any case."""
    program = stage.program
    ranges = np.append(program.upper - program.lower, program.slack_upper - program.slack_lower)
    may_get_some = len(stage.folds.rows) or program.integer.any()
    return bool(may_get_some or is_large(stage) or (np.isfinite(ranges) & (ranges > 0)).any())


def _compress(matrix: Matrix) -> tuple[Compressed, Ints]:
    """The matrix row by row, and the place there of each of its stored values."""
    starts, order = matrix.row_order()
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    indices = matrix.columns[order].astype(np.int32)
    return Compressed(starts.astype(np.int32), indices, matrix.values[order]), places
