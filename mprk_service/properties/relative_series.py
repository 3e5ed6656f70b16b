"""Power series of numbers that may be far from 1, so that no term is negligible by its size."""

from mprk_service.arithmetic.operations import Op
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.properties.series import PowerSeries, Series

_ROUND_OFF = 1e-13  # of the operands of a sum


class RelativeSeries(PowerSeries):
    """A term that cancels to round-off becomes 0 at once. All terms must be constants."""

    def __init__(self, recorder: Recorder, terms: int) -> None:
        super().__init__(recorder, terms)
        self._shorter = RelativeSeries(recorder, terms - 1) if terms > 1 else None

    def _compute(self, op: Op, *args: Series) -> Series:
        result = super()._compute(op, *args)
        if op not in (Op.ADD, Op.SUB):
            return result
        terms, largest = [], 0.0
        for term, *operands in zip(result, *args, strict=True):
            largest = max(largest, *map(self._size, operands))
            terms.append(self._zero if self._size(term) < _ROUND_OFF * largest else term)
        return tuple(terms)

    def _is_nonzero(self, term: int) -> int:
        return self._recorder.constant(float(self._size(term) != 0))

    def _size(self, term: int) -> float:
        value = self._recorder.value_of(term)
        assert value is not None
        return abs(value)
