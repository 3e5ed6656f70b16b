"""Compile LLVM text for this processor, into code that can be called."""

import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from mprk_service import disk_cache

_LOCK = threading.Lock()
_OPTIONS = {"opt": 2, "jit": True}
_MAY_COMPILE = ContextVar("may_compile", default=True)


@dataclass(frozen=True)
class Processor:
    name: str
    features: str
    doubles_per_vector: int
    is_x86: bool
    is_arm: bool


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
        is_arm=llvm.get_process_triple().startswith(("aarch64", "arm64")),
    )


@dataclass(frozen=True, eq=False)
class Code:
    """A compiled function. Its address is valid only while this object lives."""

    address: int

    def function(self, result: type | None, *arguments: type) -> Callable[..., Any]:
        """To call it from Python, with these ctypes. The function holds the code.

        A cache is not enough for that: if two threads miss it at once, it keeps only one's code.
        """
        function = ctypes.CFUNCTYPE(result, *arguments)(self.address)
        function.keeps_alive = self  # type: ignore[attr-defined]
        return function


class NotCachedError(Exception):
    """Within `only_from_cache`, some code would have had to be compiled."""


@contextmanager
def only_from_cache() -> Iterator[None]:
    """Within it, this thread compiles nothing: code that is not cached raises `NotCachedError`."""
    token = _MAY_COMPILE.set(False)
    try:
        yield
    finally:
        _MAY_COMPILE.reset(token)


def compile_once(text: str, name: str) -> Code:
    """The function `name` of that text, compiled now or taken from the cache on disk.

    `compile_function` does the same, and also keeps the latest results in memory.
    """
    versions = llvmlite.__version__, llvm.llvm_version_info
    key = disk_cache.key_of(text, repr((host(), llvm.get_process_triple(), _OPTIONS, versions)))
    object_file = disk_cache.load(key)
    if object_file is None:
        if not _MAY_COMPILE.get():
            raise NotCachedError
        object_file = _object_file(text)
        disk_cache.store(key, object_file)
    return _linked(object_file, name)


compile_function = lru_cache(maxsize=128)(compile_once)


def _target_machine() -> llvm.TargetMachine:
    processor, target = host(), llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(processor.name, processor.features, **_OPTIONS)


def _object_file(text: str) -> bytes:
    # A context of its own, so that nothing stays behind.
    with (
        _LOCK,
        _target_machine() as machine,
        llvm.create_context() as context,
        llvm.parse_assembly(text, context) as module,
    ):
        module.data_layout = str(machine.target_data)
        module.verify()
        return bytes(machine.emit_object(module))


def _linked(object_file: bytes, name: str) -> Code:
    with _LOCK, ExitStack() as parts:
        context = parts.enter_context(llvm.create_context())
        empty = parts.enter_context(llvm.parse_assembly("", context))
        engine = parts.enter_context(llvm.create_mcjit_compiler(empty, _target_machine()))
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        engine.finalize_object()
        code = Code(engine.get_function_address(name))
        # The garbage collector would free the parts in any order, and LLVM crashes unless the
        # context goes last. At exit, other threads may still run the code.
        weakref.finalize(code, parts.pop_all().close).atexit = False
        return code
