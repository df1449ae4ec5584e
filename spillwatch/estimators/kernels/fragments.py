"""Two ways for numba to compile, which between them optimise each function once.

Left alone, numba optimises every function and makes machine code of it, callees included, and
then does so again for each caller. That is two thirds of its time on a sampler.
"""

from types import SimpleNamespace
from typing import Any, ClassVar

from llvmlite import binding
from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The vectors are written out already, so LLVM's search for more would only take time."""
        # Callees are then dropped once inlined, and may be changed. They must not be `internal`, as
        # the execution engine would give those to other modules that have one of the same name.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.private
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """Nothing is linked to it later, so in place of LLVM's text the names alone are kept."""
        names = (
            f'define void @"{one.name}"() {{ ret void }}' for one in self.get_defined_functions()
        )
        outline = binding.parse_assembly("\n".join(names))
        for one in self._final_module.global_variables:
            if one.name.startswith("_ZN08NumbaEnv"):
                outline.link_in(binding.parse_assembly(f'@"{one.name}" = global ptr null'))
        return self.name, "object", (self._get_compiled_object(), outline.as_bitcode())


class _FragmentLibrary(_KernelLibrary):
    """LLVM's text of a function and its callees, which never reaches the execution engine."""

    codegen = SimpleNamespace(set_env=lambda _name, _environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            is_own = function.name.startswith("_ZN") and self.name in function.name
            if is_own and not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0

    def serialize_using_object_code(self) -> Any:
        self._ensure_finalized()
        return self.name, self._final_module.as_bitcode()


def restored(context: Any, stored: tuple[Any, ...]) -> Any:
    """A fragment from what numba's cache has made of it. numba would make machine code of it."""
    (name, bitcode), description, environment, signature, *_ = stored
    library = _FragmentLibrary(context.codegen(), name)
    library._final_module, library._finalized = binding.parse_bitcode(bitcode), True
    return compiler.compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=context.get_executable(library, description, environment),
        library=library,
        signature=signature,
        fndesc=description,
        environment=environment,
        objectmode=False,
        lifted=(),
    )


class Whole(compiler.Compiler):  # type: ignore[misc]
    """The ``pipeline_class`` of a function that Python calls."""

    library: ClassVar[type] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        """See numba's."""
        self.state.library = self.library(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Fragment(Whole):
    """The ``pipeline_class`` of a function that is compiled only as a part of its callers."""

    library = _FragmentLibrary
