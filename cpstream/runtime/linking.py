"""Optimise inner kernels once, within the kernel that Python calls.

numba optimises and assembles each function together with all that it calls, so a deep tree of small
kernels is compiled many times over. This reaches into numba, and so applies only to versions that it was
tried with. Others give the same results after a longer first call.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED = {(0, 68)}


def pipeline(is_inner: bool) -> type:
    if tuple(numba.version_info.short) not in _TRIED:
        return Compiler
    return _InnerCompiler if is_inner else _OuterCompiler


class _InnerLibrary(JITCodeLibrary):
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


class _OuterLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # Private functions can shed the arguments that they do not use.
            if function.name.startswith("_ZN8cpstream") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _OuterCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OuterLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
