"""The textbook way: build each stage's matrix, and hand it to LAPACK or SuperLU."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.by_hand import mprk43


def dense_solve(rows, columns, values, y):
    matrix = np.zeros((len(y), len(y)))
    np.add.at(matrix, (rows, columns), values)
    return np.linalg.solve(matrix, y)


def sparse_solve(rows, columns, values, y):
    return spsolve(sparse.csc_array((values, (rows, columns))), y)


def prepare(sweep, rates, origins, targets, solve):
    """Only the sweep's first run."""
    n = len(sweep.y0)
    rows, columns = (np.concatenate([np.arange(n), origins, ends]) for ends in (targets, origins))

    def stage(y, amounts, den):
        weighted = amounts / den[origins]
        return solve(rows, columns, np.concatenate([np.ones(n), weighted, -weighted]), y)

    step = mprk43(
        rates,
        stage,
        scale=np.multiply,
        axpy=lambda w, r, s: w * r + s,
        log_ratio=lambda u, v: np.log(u / v),
        blend=lambda u, logs, e: u * np.exp(e * logs),
    )

    def run():
        path = [sweep.y0]
        for dt in sweep.dts:
            path.append(step(path[-1], sweep.coefficients[:, 0], dt))
        path = np.array(path)
        squares = ((path - sweep.reference)[1:] ** 2).sum(axis=0)
        variation = np.abs(np.diff(path, axis=0)).sum(axis=0)
        gaps = np.abs(path - sweep.reference)[1:].max(axis=0)
        drift = np.abs(path.sum(axis=1) - sweep.y0.sum()).max()
        return np.concatenate([path[-1], squares, variation, gaps, [path[1:].min(), drift]])[None]

    return run
