"""Ways to shorten numba's compile times, all of which rely on its private interfaces.

No shortcut is needed for a kernel to be right. If one fails, as it may in another version of numba,
it is given up, and kernels compile in the usual way.
"""

import contextlib
from typing import Any, ClassVar

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler
from numba.extending import models, register_model

# numba's passes for closures, `with` blocks and whole-array expressions, which kernels do not use.
IDLE_PASSES = {"InlineClosureLikes", "InlineInlinables", "NopythonRewrites", "WithLifting"}
# The attributes by which a function steers its own vectorisation; see `jit.indices`.
HINTS = {"optsize", '"prefer-vector-width"="512"'}

_NumbaLibrary: Any = getattr(codegen, "JITCodeLibrary", object)


class KernelLibrary(_NumbaLibrary):  # type: ignore[misc]
    """The code of a kernel, which is optimised in one pass, with all its helpers linked in."""

    # Whether the kernel counts references to arrays. Only numba's own passes can remove the
    # needless counts.
    counts_references = False

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # Python's entry point: long, and run only once per call
            for function in _defined(module):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self.counts_references:
            super()._optimize_final_module()
        else:
            self._optimise(self._final_module)

    def _optimise(self, module: Any) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)  # 3 makes no walk faster
        options.loop_vectorization = options.loop_unrolling = True
        options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(module, builder)


class StageLibrary(KernelLibrary):
    """The code of a helper, which is not linked, optimised or made into machine code on its own.

    numba would do all three for the helper, and then again for each function up its chain of
    callers.
    """

    def add_ir_module(self, module: Any) -> None:
        (function,) = (function for function in _defined(module) if not function.linkage)
        self.symbol, self.has_hint = function.name, bool(HINTS & function.attributes)
        function.linkage = "linkonce_odr"
        self.code = llvm.parse_assembly(str(module))
        self.code.data_layout = self._codegen._data_layout
        # numba looks up the function's environment in the machine code, so the global variables
        # alone are compiled.
        shared = (str(value) for value in module.global_values if value.linkage == "common")
        self._final_module.link_in(llvm.parse_assembly("\n".join(shared)))

    def finalize(self) -> None:
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        whole = self.code.clone()
        for library in reversed(self._callees({})):  # callers first, as only called code is linked
            is_stage = isinstance(library, StageLibrary)
            code = library.code if is_stage else library._get_module_for_linking()
            whole.link_in(code, preserve=True)
        return whole

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Add to `found` all the libraries that this one needs, each after its own callees."""
        for library in self._linking_libraries:
            if library not in found:
                if isinstance(library, StageLibrary):
                    library._callees(found)
                found[library] = None
        return found


class InlineLibrary(StageLibrary):
    """A `StageLibrary` that optimises a helper on its own if it has a vectorisation hint.

    The hint is an attribute of the helper, and is lost once the helper is inlined.
    """

    def finalize(self) -> None:
        if self.has_hint:
            self.code = self._get_module_for_linking()
            self.code.get_function(self.symbol).linkage = "external"  # or it is dropped as unused
            self._optimise(self.code)
            self.code.get_function(self.symbol).linkage = "linkonce_odr"
        super().finalize()


def _defined(module: Any) -> list[Any]:
    """The functions that an LLVM module defines, without those that it only declares."""
    return [function for function in module.functions if not function.is_declaration]


class Pipeline(compiler.Compiler):
    """numba's compiler, made to write its code into an instance of the class `library`.

    Once that has failed on a function that numba's usual compiler accepts, all later functions go
    to the usual compiler.
    """

    library: ClassVar[type] = KernelLibrary
    has_failed: ClassVar[bool] = False

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.usual = lambda: compiler.Compiler(*arguments, **named)

    def compile_extra(self, function: Any) -> Any:
        if not Pipeline.has_failed:
            with contextlib.suppress(Exception):
                library = self.library(self.state.targetctx.codegen(), function.__name__)
                library.enable_object_caching()
                self.state.library, library.counts_references = library, self.state.flags.nrt
                return super().compile_extra(function)
        compiled = self.usual().compile_extra(function)  # raises if the function is at fault
        Pipeline.has_failed = True
        return compiled

    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        manager.passes = [entry for entry in manager.passes if entry[0].__name__ not in IDLE_PASSES]
        manager.finalize()
        return [manager]


def ignore_literals(dispatcher: Any) -> None:
    """Keep numba from compiling a helper anew for each integer constant that it is given."""
    if (usual := getattr(dispatcher, "get_call_template", None)) is None:
        return

    def get_call_template(*arguments: Any, **named: Any) -> Any:
        with contextlib.suppress(Exception):
            arguments = [*map(numba.types.unliteral, arguments[0])], *arguments[1:]
        return usual(*arguments, **named)

    dispatcher.get_call_template = get_call_template


def _pass_whole(kind: type, usual: Any) -> None:
    """Have numba pass each of our named tuples as one argument, not as hundreds of fields.

    `kind` is a numba type of named tuples, and `usual` is its default data model.
    """

    class Whole(usual):  # type: ignore[misc]
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, builder: Any, value: Any) -> Any:
            return value

        from_argument = as_argument

    def model(manager: Any, named_tuple: Any) -> Any:
        is_ours = named_tuple.instance_class.__module__.startswith("neumann_lib.")
        return (Whole if is_ours else usual)(manager, named_tuple)

    register_model(kind)(model)


with contextlib.suppress(Exception):
    _pass_whole(numba.types.NamedTuple, models.TupleModel)
    _pass_whole(numba.types.NamedUniTuple, models.UniTupleModel)
