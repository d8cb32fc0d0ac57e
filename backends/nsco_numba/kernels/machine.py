"""Loops to machine code in this process, by way of the cache."""

from __future__ import annotations

import threading
from typing import Any

from llvmlite import binding as llvm

from nsco_numba.kernels import codegen
from nsco_numba.kernels.tape import Loop
from nsco_numba.store import Entry, processor

_engines: dict[tuple[Loop, ...], Any] = {}
"""Never dropped: an engine owns its code, and algorithms hold only the address."""
_loading = threading.Lock()


def address_of(loops: tuple[Loop, ...]) -> int:
    with _loading:
        if loops not in _engines:
            entry = Entry(loops)
            if (code := entry.load()) is None:
                entry.save(code := _compile(codegen.source(loops)))
            _engines[loops] = _load(code)
        return _engines[loops].get_function_address(codegen.ENTRY)


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # These are the relocations that LLVM's in-memory linker handles on each architecture.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*processor(), reloc=relocation, jit=True)


def _parse(source: str, machine: Any, context: Any) -> Any:
    module = llvm.parse_assembly(source, context)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


def _compile(source: str) -> bytes:
    machine = _target_machine()
    # A context of its own, since numba may be compiling in the global one on another thread.
    with llvm.create_context() as context, _parse(source, machine, context) as module:
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return machine.emit_object(module)


def _load(code: bytes) -> Any:
    machine = _target_machine()
    engine = llvm.create_mcjit_compiler(_parse("", machine, llvm.create_context()), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
