"""Compiles a kernel's entry point with Numba. It runs in a process of its own; see `cache`."""

import gc
import sys
from collections.abc import Callable
from typing import Any, get_type_hints

import llvmlite.binding as llvm
import numba
from numba import types
from numba.extending import register_jitable

from pardecomp.recourse.native.interface import ELEMENTS, KERNELS, UNORDERED, fields
from pardecomp.recourse.native.target import SYMBOL, target_machine

# Without reference counts and without exceptions, the code needs nothing from Numba at run time.
_FLAGS = {"_nrt": False, "error_model": "numpy"}
_C_LIBRARY = ("llvm.", "memset", "memcpy", "memmove", "sqrt", "floor")


def object_code(entry: Callable[..., int]) -> bytes:
    gc.disable()  # Numba makes millions of objects, and this process is about to end anyway
    code, name = _llvm_code(entry)
    module, machine = llvm.parse_assembly(code), target_machine()
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == name:
            symbol.name = SYMBOL
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    for _ in range(
        2
    ):  # the first pass frees the loops from Numba's iterators; the second tunes them
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
    needs = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
    if missing := [name for name in needs if not name.startswith(_C_LIBRARY)]:
        sys.exit(f"Numba {numba.__version__} makes the kernel depend on {', '.join(missing)}")
    return bytes(machine.emit_object(module))


def _llvm_code(entry: Callable[..., int]) -> tuple[str, str]:
    """The code and name of a C function that takes pointers to the entry's three records."""
    for function in KERNELS:
        liberties = {"fastmath": {"reassoc", "contract"}} if function in UNORDERED else {}
        register_jitable(no_cfunc_wrapper=True, **liberties, **_FLAGS)(function)
    records = [
        _numba_type(kind) for name, kind in get_type_hints(entry).items() if name != "return"
    ]

    def call(first: Any, second: Any, third: Any) -> int:
        return entry(first[0], second[0], third[0])

    signature = types.int64(*map(types.CPointer, records))
    compiled = numba.cfunc(signature, **_FLAGS)(call)
    return compiled.inspect_llvm(), compiled.native_name


def _numba_type(kind: Any) -> Any:
    if kind is int or kind is float:
        return types.int64 if kind is int else types.float64
    if kind in ELEMENTS:
        return types.CPointer(getattr(types, ELEMENTS[kind]))
    return types.BaseTuple.from_types([_numba_type(field) for field in fields(kind).values()], kind)
