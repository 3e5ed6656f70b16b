"""RODAS4mp beside MPRK43 and LSODA on a stiff problem, and `operations` beside measured time."""

import time
from functools import partial

import numpy as np

from benchmarks.measure import medians, pin_to_one_core, show
from mprk_service.running.solve import read_single_run
