"""What each kind of run measures. A new metric joins here, and in `results/variables.py`."""

from mprk_service.integration.accumulators.accumulator import Measures
from mprk_service.integration.accumulators.conservation import Drift, LeastValue
from mprk_service.integration.accumulators.errors import ErrorsOnGrid, ErrorsOnOwnSteps
from mprk_service.integration.accumulators.outputs import ControlledOutputs, Outputs

_EVERY_RUN: Measures = (LeastValue, Drift)

FIXED_WITHOUT_REFERENCE: Measures = (*_EVERY_RUN, Outputs)
FIXED: Measures = (*FIXED_WITHOUT_REFERENCE, ErrorsOnGrid)
ADAPTIVE_WITHOUT_REFERENCE: Measures = (*_EVERY_RUN, ControlledOutputs)
ADAPTIVE: Measures = (*ADAPTIVE_WITHOUT_REFERENCE, ErrorsOnOwnSteps)
