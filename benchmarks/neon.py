"""Which width suits NEON, without an Arm machine: cycles for a step, by LLVM's pipeline models.

It needs llvm-mca 19 or newer, as `python -m benchmarks.neon [PROGRAM]`. A model is no measurement:
it knows no cache, and that of Apple's cores is of an early one.
"""

import re
import subprocess
import sys
from unittest.mock import patch

import llvmlite.binding as llvm

from mprk_service.kernel import unrolled
from mprk_service.kernel.kernel import Kernel
from tests.helpers import compute

CASES = [
    ("linear", "MPRK22(1)"),
    ("bloom", "MPRK43II(1/2)"),
    ("brusselator", "MPRK43I(1.3, 0.55)"),
    ("robertson", "RODAS4mp"),
    ("mapk", "MPRK43I(1.3, 0.55)"),
    ("mapk", "RODAS4mp"),
]
WIDTHS = 2, 4, 8, 16
PROCESSORS = "neoverse-n1", "neoverse-v2", "apple-m1"
_NO_WORK = re.compile(r"(?m)^\s*(ret|\.(cfi|section|xword|p2align|size|type|text|file|globl)).*")


def kernel_of(problem, scheme):
    """The one that takes a study's fixed steps."""
    with patch.object(Kernel, "__init__", autospec=True, side_effect=Kernel.__init__) as built:
        compute(problems=[problem], schemes=scheme, steps=4, reference=False)
    return max((call.args[0] for call in built.call_args_list), key=lambda k: k.operations)


def assembly(program, width):
    with patch.object(unrolled, "compile_function") as compiled:
        unrolled.unrolled_body(program, width)
    target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    machine = target.create_target_machine(PROCESSORS[0], opt=2)
    return _NO_WORK.sub("", machine.emit_assembly(llvm.parse_assembly(compiled.call_args.args[0])))


def cycles(analyser, code, processor):
    """Of one pass alone, since each waits for the state of the last."""
    command = [analyser, "-mtriple=aarch64", f"-mcpu={processor}", "-iterations=1"]
    report = subprocess.check_output(command, input=code, text=True)
    return int(re.search(r"Total Cycles:\s+(\d+)", report)[1])


def main(analyser="llvm-mca-19"):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    print(f"Cycles for each lane, with {WIDTHS} lanes")
    for problem, scheme in CASES:
        kernel = kernel_of(problem, scheme)
        codes = {width: assembly(kernel.program, width) for width in WIDTHS}
        print(f"{scheme} on {problem}, {kernel.operations} operations")
        for processor in PROCESSORS:
            found = [cycles(analyser, code, processor) // width for width, code in codes.items()]
            print(f"  {processor:12} {found}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
