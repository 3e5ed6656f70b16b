"""One routine with every operation, which each back end must run as the doubles do."""

import numpy as np

from mprk_service.arithmetic.doubles import evaluate
from mprk_service.arithmetic.operations import Op
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.kernel.body import Program

OPERANDS = np.random.default_rng(0).uniform(-4, 4, (3, 200))
TABLES = {Op.LOOKUP: Stored([3, -1, 4]), Op.LOCATE: Knots([-1, 0.5, 2])}
COMPUTING = [op for op in Op if op is not Op.COPY]
"""A COPY never reaches a kind of number: replaying a routine carries it out."""


def applied(scalars, op, *operands):
    """The operation on as many of three operands as it takes, held within its domain."""
    if op in TABLES:
        return scalars.apply(op, scalars.constant(TABLES[op]), operands[0])
    if op is Op.LOG2_RATIO:
        operands = [scalars.apply(Op.EXP, x) for x in operands]
    if op is Op.SELECT:
        condition = scalars.apply(Op.LESS, operands[0], scalars.constant(0))
        operands = condition, *operands[1:]
    return scalars.apply(op, *operands[: op.arity])


def every_operation():
    recorder = Recorder(3)
    return recorder.finish([applied(recorder, op, *recorder.inputs) for op in COMPUTING])


def assert_agrees_with_doubles(found):
    """`found` has the outputs of `every_operation` at OPERANDS."""
    expected = evaluate(every_operation(), list(OPERANDS), OPERANDS.shape[1:])
    for op, row, right in zip(COMPUTING, found, expected, strict=True):
        assert np.isfinite(right).sum() > 50, op.name
        np.testing.assert_allclose(row, right, rtol=1e-12, atol=1e-14, err_msg=op.name)


def calling(routine):
    """A program that runs the routine from the vector x to the vector out."""

    def update(v):
        return {"out": v["x"].arithmetic.call(routine, v["x"])}

    return Program(update, {"out": len(routine.outputs)}, {"x": routine.n_inputs})
