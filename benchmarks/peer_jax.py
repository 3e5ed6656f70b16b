"""JAX: jit, vmap over runs, scan over steps."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.by_hand import PROBLEMS, mprk43

jax.config.update("jax_enable_x64", True)


def prepare(name, sweep):
    step = mprk43(
        *PROBLEMS[name],
        scale=lambda w, r: tuple(w * x for x in r),
        axpy=lambda w, r, s: tuple(w * x + z for x, z in zip(r, s, strict=True)),
        log_ratio=lambda u, v: tuple(jnp.log(x / z) for x, z in zip(u, v, strict=True)),
        blend=lambda u, logs, e: tuple(x * jnp.exp(e * z) for x, z in zip(u, logs, strict=True)),
    )

    def run(c):
        def advance(carry, row):
            (y, squares, variation, gaps, least, drift), (dt, reference) = carry, row
            new = step(y, c, dt)
            squares = tuple(s + (new[i] - reference[i]) ** 2 for i, s in enumerate(squares))
            variation = tuple(s + abs(new[i] - y[i]) for i, s in enumerate(variation))
            gaps = tuple(jnp.maximum(s, abs(new[i] - reference[i])) for i, s in enumerate(gaps))
            drift = jnp.maximum(drift, abs(sum(new) - sweep.y0.sum()))
            return (new, squares, variation, gaps, reduce(jnp.minimum, new, least), drift), None

        zeros = (0.0,) * len(sweep.y0)
        start = tuple(sweep.y0), zeros, zeros, zeros, np.inf, 0.0
        end, _ = jax.lax.scan(advance, start, (sweep.dts, sweep.reference[1:]))
        return jnp.stack(jax.tree.leaves(end))

    compiled, coefficients = jax.jit(jax.vmap(run)), tuple(map(jnp.asarray, sweep.coefficients))
    return lambda: np.asarray(compiled(coefficients))
