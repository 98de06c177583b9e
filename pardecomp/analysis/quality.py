"""How well a sample stands for its distribution: Patterson's Mahalanobis measures (5.6.4)."""

from dataclasses import replace
from typing import Any

import numpy as np

from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.lattice import as_lattice
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.sampling import mahalanobis_measures
from pardecomp.model.uncertainty.tree import Tree

_CHUNK = 65_536
_FLAT = 1e-10  # a direction with this share of the variance has none


def sample_quality(problem: Problem) -> list[dict[str, Any]]:
    """For each sampled stage."""
    assert not isinstance(problem.uncertainty, Tree)
    measures = []
    for stage, name in enumerate(problem.names.stages):
        outcomes = as_lattice(problem.uncertainty).noise.outcomes(stage)
        if not outcomes.factors:
            continue
        parts = [_distances(replace(outcomes, factors=(factor,))) for factor in outcomes.factors]
        rank, spread, shift = np.sum(parts, axis=0).tolist()
        measures.append(
            {"stage": name, **mahalanobis_measures(spread, shift, rank, outcomes.count)}
        )
    return measures


def _distances(outcomes: Outcomes) -> tuple[int, float, float]:
    """Factors are independent, so their dimensions and distances add up."""
    (factor,) = outcomes.factors
    covariance, mean = factor.covariance(), factor.mean()
    varying = (np.diag(covariance) > (_FLAT * mean) ** 2) & np.isfinite(mean)
    spreads = np.sqrt(np.diag(covariance)[varying])
    variances, axes = np.linalg.eigh(
        covariance[np.ix_(varying, varying)] / np.outer(spreads, spreads)
    )
    whitening: Floats = (
        axes[:, variances > _FLAT] / np.sqrt(variances[variances > _FLAT]) / spreads[:, None]
    )
    squares, total = 0.0, np.zeros(whitening.shape[1])
    for start in range(0, outcomes.count, _CHUNK):
        weights, values = outcomes.take(start, min(start + _CHUNK, outcomes.count))
        white = (values[:, varying] - mean[varying]) @ whitening
        squares, total = squares + weights @ (white**2).sum(axis=1), total + weights @ white
    return len(total), float(squares), float(total @ total)
