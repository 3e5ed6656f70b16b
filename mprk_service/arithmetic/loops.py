"""Loops inside a step, such as Newton's method. Each lane takes only the rounds that it needs.

    def newton(x, a):  # for the square root of a
        new = 0.5 * (x + a / x)
        return [new], abs(new - x) > 1e-8 * new

    (root,), unfinished = iterate(newton, [a], given=[a], needed=a > 0, most=600)

A round is recorded once, as a routine that leaves finished lanes unchanged. So all that a back end
does is to repeat a routine until every lane has finished. A loop that no lane needs is skipped, so
one with `most=1` is an `if`.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Loop, Routine
from mprk_service.arithmetic.vector import Elementwise, Vector, where

Round: TypeAlias = Callable[..., tuple[Sequence[Vector], Vector]]
"""From (*values, *given) to the new values, and the condition that another round is needed."""


class Iterated(NamedTuple):
    values: list[Vector]
    unfinished: Vector
    """The condition that `most` rounds were not enough."""


def iterate(
    one_round: Round,
    values: Sequence[Vector],
    given: Sequence[Vector] = (),
    *,
    needed: Vector,
    most: int,
    polishing: int = 0,
) -> Iterated:
    """Take up to `most` rounds, in the lanes where the condition `needed` holds.

    A round may use no vectors but its arguments, and constants and routines through their
    `arithmetic`. A loop within a round takes all its rounds. Write conditions so that NaN ends
    the loop, as `error > tolerance` does.

    Conditions see values only, and derivatives converge later than those. So numbers that carry
    derivatives take `polishing` more rounds in all lanes. For Newton's method 1 gives the slopes,
    and each further one doubles the terms of a power series.
    """
    arithmetic, sizes = needed.arithmetic, [value.size for value in values]
    loop = Loop(_masked(one_round, sizes, [x.size for x in given], most), most, polishing)
    going = needed > 0
    parts = going, going, arithmetic.constant([0.0]), *values
    size = sum(part.size for part in parts)
    state = arithmetic.loop(loop, arithmetic.call(_slice(size, 0, size), *parts), *given)
    _, unfinished, rounds, *final = (
        arithmetic.call(_slice(size, *ends), state) for ends in _ranges([x.size for x in parts])
    )
    arithmetic.rounds_taken.append((loop, rounds))
    return Iterated(final, unfinished)


def _masked(one_round: Round, sizes: list[int], given_sizes: list[int], most: int) -> Routine:
    """From (going, unfinished, rounds, *values, *given) to the next of all but `given`."""
    all_sizes = [1, 1, 1, *sizes, *given_sizes]
    recorder = Recorder(sum(all_sizes))
    vectors = Elementwise(recorder)
    going, unfinished, rounds, *arguments = (
        vectors.vector(recorder.inputs[start:stop]) for start, stop in _ranges(all_sizes)
    )
    new, again = one_round(*arguments)
    if [x.size for x in (again, *new)] != [1, *sizes]:
        raise ValueError("a round must give values of the sizes that it took, and one condition")
    unfinished, rounds = where(going, again > 0, unfinished), rounds + going
    kept = (where(going, x, old) for x, old in zip(new, arguments, strict=False))
    state = unfinished & (rounds < most), unfinished, rounds, *kept
    return recorder.finish([node for vector in state for node in vector.data])


def _ranges(sizes: Sequence[int]) -> list[tuple[int, int]]:
    return list(pairwise(accumulate(sizes, initial=0)))


def _slice(size: int, start: int, stop: int) -> Routine:
    """Gives a part of its inputs, which a call lays end to end."""
    return Recorder(size).finish(range(start, stop))
