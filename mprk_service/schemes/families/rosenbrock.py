"""The Rosenbrock methods RODAS3 and RODAS4, each with three endings.

Every stage solves a linear system with the same matrix, I - gamma dt J. The plain result u keeps
all linear invariants, and can be negative. `clip` cuts it off at zero, which gains mass. `mp` finds
the amounts that the step has moved along each flow, and moves them again in a Patankar stage with
the denominator u. That gives u itself if u is positive, and otherwise a state that is still
non-negative and keeps mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from mprk_service.arithmetic.vector import Vector, fma
from mprk_service.model.signed import clipped
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, weighted_sum

Row = tuple[float, ...]


@dataclass(frozen=True)
class Tableau:
    """In the form of Hairer and Wanner that needs no product with J. Rows stop at the diagonal."""

    gamma: float
    alpha: Row
    g: Row
    a: tuple[Row, ...]
    c: tuple[Row, ...]
    m: Row

    @cached_property
    def b(self) -> Row:
        """gamma m (I - gamma c)^-1: the weights of the stages' rates in the result."""
        b = [self.gamma * m for m in self.m]
        for i in reversed(range(len(b))):
            for j, c in enumerate(self.c[i]):
                b[j] += self.gamma * c * b[i]
        return tuple(b)


_RODAS3 = Tableau(
    gamma=1 / 2,
    alpha=(0, 0, 1, 1),
    g=(1 / 2, 3 / 2, 0, 0),
    a=((), (0,), (2, 0), (2, 0, 1)),
    c=((), (4,), (1, -1), (1, -1, -8 / 3)),
    m=(2, 0, 1, 1),
)
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_RODAS4 = Tableau(
    gamma=1 / 4,
    alpha=(0, 0.386, 0.21, 0.63, 1, 1),
    g=(0.25, -0.1043, 0.1035, -0.0362, 0, 0),
    a=(
        (),
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        _A5,
        (*_A5, 1),
    ),
    c=(
        (),
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
        (
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ),
    ),
    m=(*_A5, 1, 1),
)


def _combine(weights: Row, vectors: Sequence[Vector]) -> Vector:
    return weighted_sum([(w, vector) for w, vector in zip(weights, vectors, strict=True) if w])


def step(system: System, y: Vector, *, tableau: Tableau, ending: str) -> Step:
    derivatives, scale = system.derivatives(y), tableau.gamma * system.dt
    solve, pivot_error = derivatives.solver(scale)
    k: list[Vector] = []  # the increment of each stage
    q: list[Vector] = []  # the rates that it was computed from
    for alpha, g, a, c in zip(tableau.alpha, tableau.g, tableau.a, tableau.c, strict=True):
        state = y
        if any(a):
            state = y + _combine(a, k)
            state = clipped(system.problem, state) if ending else state
        rates = system.rates(state, alpha)
        if g and derivatives.by_time:
            rates = fma(g * system.dt, derivatives.by_time, rates)
        change, earlier = system.net_change(rates), tuple(tableau.gamma * entry for entry in c)
        k.append(solve(fma(scale, change, _combine(earlier, k)) if k else scale * change))
        q.append(rates)
    system.linear_solves += len(k)
    new = u = y + _combine(tableau.m, k)
    if ending == "clip":
        new = clipped(system.problem, u)
    if ending == "mp":
        amounts = system.dt * (_combine(tableau.b, q) + derivatives.along(_combine(tableau.b, k)))
        new = system.signed_stage(y, amounts, u)
    if ending:
        new = fma(0.0, u, new)  # NaN if u is not finite, which neither ending may hide
    # A pivot that is only round-off freezes a slow change, which the last stage cannot see.
    return Step(new, new - fma(pivot_error, u - y, k[-1]))


FAMILIES = tuple(
    Family(
        name=f"RODAS{order}{ending}",
        order=order,
        source=source + note,
        step=partial(step, tableau=tableau, ending=ending),
        conservative=ending != "clip",
        positive=bool(ending),
        adaptive=True,
        reverses_flows=ending == "mp",
        linearises=True,
    )
    for order, tableau, source in (
        (3, _RODAS3, "Sandu et al. (1997)"),
        (4, _RODAS4, "Hairer and Wanner (1996)"),
    )
    for ending, note in (
        ("", ""),
        ("clip", ", cut off at zero"),
        ("mp", ", with our Patankar ending"),
    )
)
