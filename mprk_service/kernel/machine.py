"""Compile LLVM text for this processor, into code that can be called."""

import os
import threading
import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache

import llvmlite.binding as llvm

_LOCK = threading.Lock()


@dataclass(frozen=True)
class Processor:
    name: str
    features: str
    doubles_per_vector: int
    is_x86: bool


@cache
def host() -> Processor:
    """This processor. With MPRK_NO_AVX512 set, as if it had only AVX2."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = dict(llvm.get_host_cpu_features())
    except RuntimeError:
        features = {}
    if os.environ.get("MPRK_NO_AVX512"):
        features |= {name: False for name in features if name.startswith(("avx512", "avx10"))}
    return Processor(
        name=llvm.get_host_cpu_name(),
        features=",".join(f"{'+' if on else '-'}{name}" for name, on in features.items()),
        doubles_per_vector=8 if features.get("avx512f") else 4 if features.get("avx") else 2,
        is_x86=llvm.get_process_triple().startswith("x86_64"),
    )


@dataclass(frozen=True, eq=False)
class Code:
    """A compiled function. Its address is valid only while this object lives."""

    address: int


def compile_once(text: str, name: str) -> Code:
    """The function `name` of that text. `compile_function` does the same, with a cache."""
    with _LOCK, ExitStack() as parts:
        processor = host()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(processor.name, processor.features, opt=2, jit=True)
        # A context of its own, so that nothing stays behind when the code is dropped.
        context = parts.enter_context(llvm.create_context())
        module = parts.enter_context(llvm.parse_assembly(text, context))
        module.verify()
        engine = parts.enter_context(llvm.create_mcjit_compiler(module, machine))
        engine.finalize_object()
        code = Code(engine.get_function_address(name))
        # The garbage collector would free the parts in any order, and LLVM crashes unless the
        # context goes last. At exit, other threads may still run the code.
        weakref.finalize(code, parts.pop_all().close).atexit = False
        return code


compile_function = lru_cache(maxsize=128)(compile_once)
