"""All that reaches into numba's private parts. `jit` loads it only for versions that it was tried with.

numba optimises and assembles each function together with all that it calls, so a deep tree of small
kernels would be compiled many times over. Here inner kernels are optimised once, within the kernel that
Python calls, and the cache follows the source of them all.
"""

import gc
import hashlib
import inspect
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys

# A larger kernel has many short loops, and to interleave them would only multiply its code.
_FEW_FUNCTIONS = 8


def compiled(function: Any, is_inner: bool, allocates: bool, options: dict[str, Any]) -> Any:
    # Each is always stated, or a callee would inherit it from whichever caller compiles it first.
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": is_inner, "_nrt": allocates}
    dispatcher = numba.njit(pipeline_class=_InnerCompiler if is_inner else _OuterCompiler, **options)(
        function
    )
    # Otherwise each constant that a caller passes would compile another copy.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: template(tuple(map(types.unliteral, args)), named)
    if is_inner:  # it is cached within its callers
        return dispatcher
    dispatcher.compile = _without_collecting(dispatcher.compile)
    try:
        dispatcher._cache = _SourceKeyedCache(function)
    except RuntimeError:  # neither the package nor the home folder can be written to
        numba.config.CACHE_DIR = _temporary_cache()  # type: ignore[attr-defined]
        dispatcher._cache = _SourceKeyedCache(function)
    return dispatcher


def _without_collecting(compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Compiling makes millions of objects that stay, which the collector would go through many times."""

    def run(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_(signature)
        finally:
            if was_enabled:
                gc.enable()

    return run


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only enough to make it small, as it is optimised again with its callers."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, llvm.create_pipeline_tuning_options()))


class _InnerLibrary(_Library):
    """Holds a function for others to link. It never becomes machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self  # numba asks it for `set_env` alone

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _OuterLibrary(_Library):
    def _optimize_final_module(self) -> None:
        ours = [each for each in self._final_module.functions if each.name.startswith("_ZN8cpstream")]
        for function in ours:  # private functions can shed the arguments that they do not use
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        # One pass of the optimiser, where numba makes two.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.loop_interleaving = True, len(ours) <= _FEW_FUNCTIONS
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _OuterCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OuterLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _SourceKeyedCache(FunctionCache):
    """numba watches only a kernel's own file, and would keep old copies of callees from other files."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _digest(self._py_func.__module__)

    def holds(self, kernel: Any, arguments: tuple[Any, ...]) -> bool:
        key = self._index_key(tuple(map(numba.typeof, arguments)), kernel.targetctx.codegen())
        return key in self._cache_file._load_index()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first load all that it needs to compile, which takes a third of a second."""
        loaded = None
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            loaded = self._load_overload(signature, context)
        if loaded is None:
            _announce_compiling()
        return loaded


@cache
def _digest(module_name: str) -> str:
    """A hash of a module's source, and of each module with kernels that it imports from."""
    module = sys.modules[module_name]
    source = Path(inspect.getfile(module)).read_text(encoding="utf-8")
    homes = re.findall(r"^from (cpstream\.[\w.]+) import", source, re.MULTILINE)
    callees = "".join(_digest(home) for home in homes if _feeds_kernels(home))
    return hashlib.sha256((source + callees).encode()).hexdigest()


def _feeds_kernels(module_name: str) -> bool:
    return any(
        isinstance(value, Dispatcher | _Intrinsic) for value in vars(sys.modules[module_name]).values()
    )


@cache
def _announce_compiling() -> None:
    print("cpstream: compiling for this machine; later calls reuse the result.", file=sys.stderr, flush=True)


@cache
def _temporary_cache() -> str:
    """A folder of this user's alone, as the cache holds code that will be run."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"cpstream-numba-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():
            return str(folder)
    return tempfile.mkdtemp(prefix="cpstream-numba-")
