"""Numba's pipeline, less the work that our kernels do not need. A change here compiles them all.

Most kernels take a `SinrState`, a tuple of some thirty arrays, and call other kernels. Stock Numba
then spends most of its time on four things, each of which is left out here:

1. It counts references to every array of that tuple, on each way into and out of a kernel.
2. It writes out code for each of those arrays to take it from Python, where a loop will do.
3. It copies each callee into each caller, and optimises and assembles it there again.
4. It sets LLVM to work on mere declarations, and unrolls loops to no measurable gain.

This reaches into Numba, so it is used only with the versions that `dispatcher.py` names.
"""

import operator
from collections import Counter
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core import cgutils, codegen, compiler, ir, lowering, typed_passes, types
from numba.core.callwrapper import PyCallWrapper
from numba.core.compiler_machinery import register_pass
from numba.core.pythonapi import NativeValue, PythonAPI

from underlay.model.kernels.compilation.cache import OutdatedEntry

_WRAPPER = "wrapper"  # the LLVM module of the function through which Python calls a kernel
_INLINED_LINES = 250  # of LLVM's code. A callee that is any longer gains nothing from inlining.


class _Callee(NamedTuple):
    """Machine code that a kernel calls by its symbol. Numba loads it first, by calling this."""

    module: str
    name: str
    arguments: tuple[Any, ...]
    symbol: str

    def __call__(self) -> None:
        kernel = getattr(import_module(self.module), self.name)
        kernel.compile(self.arguments)
        if kernel.overloads[self.arguments].fndesc.mangled_name != self.symbol:
            raise OutdatedEntry


class _Library(codegen.JITCodeLibrary):
    """One kernel's LLVM module."""

    def __init__(self, engine: Any, name: str) -> None:
        super().__init__(engine, name)
        self.enable_object_caching()
        self._not_copied: set[Any] = set()

    def will_call(self, callee: Any) -> None:
        """Copy a short callee in, where LLVM can inline it. Call a long one where it is."""
        about = callee.fndesc
        code = callee.library._get_module_for_linking().get_function(about.mangled_name)
        is_kernel = about.modname.startswith("underlay.") and about.qualname.isidentifier()
        if is_kernel and str(code).count("\n") > _INLINED_LINES:
            needed = _Callee(about.modname, about.qualname, about.argtypes, about.mangled_name)
            self._reload_init.add(needed)
            self._not_copied.add(callee.library)
        else:
            self._reload_init.update(callee.reload_init)

    def add_linking_library(self, library: Any) -> None:
        if library not in self._not_copied:
            super().add_linking_library(library)

    def _verify_declare_only_symbols(self) -> None:
        """Callees that were not copied are only declared, which Numba would take for a fault."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and module.name != _WRAPPER:
                simplifier, builder = self._codegen._function_pass_manager()
                simplifier.run(function, builder)

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        optimiser = builder.getModulePassManager()
        optimiser.add_refprune_pass()
        optimiser.run(self._final_module, builder)


class _Arguments(PythonAPI):
    """Takes each argument from Python, and releases it after the call."""

    def to_native_value(self, kind: Any, given: Any) -> Any:
        builder, nrt = self.builder, self.context.nrt
        with builder.goto_entry_block():
            slot = builder.alloca(self.context.get_value_type(kind))
        failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
        arrays, others = [], []
        for part_kind, part, part_slot in self._parts(kind, given, slot):
            if type(part_kind) is types.Array:
                arrays.append([builder.bitcast(each, self.voidptr) for each in (part, part_slot)])
                continue
            native = super().to_native_value(part_kind, part)
            builder.store(native.value, part_slot)
            builder.store(builder.or_(builder.load(failed), native.is_error), failed)
            others.append((part_kind, native))

        table = cgutils.alloca_once(builder, self.voidptr, size=2 * len(arrays))
        for place, pointer in enumerate(pointer for pair in arrays for pointer in pair):
            builder.store(pointer, cgutils.gep(builder, table, place))

        def each_array() -> Iterator[tuple[Any, Any]]:
            """Yields once, within a loop of the machine code."""
            bounds = (cgutils.intp_t(n) for n in (0, 2 * len(arrays), 2))
            with cgutils.for_range_slice(builder, *bounds) as (place, _):
                pair = builder.gep(table, [place])
                yield builder.load(pair), builder.load(cgutils.gep(builder, pair, 1))

        for array, into in each_array():
            status = self.nrt_adapt_ndarray_from_python(builder.bitcast(array, self.pyobj), into)
            with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
                self.err_set_string("PyExc_TypeError", "A kernel cannot read this array.")
                builder.store(cgutils.true_bit, failed)

        def release() -> None:
            for _, array in each_array():  # An array begins with the pointer to its count.
                counted = builder.load(builder.bitcast(array, self.voidptr.as_pointer()))
                nrt.decref(builder, types.MemInfoPointer(types.voidptr), counted)
            for part_kind, native in others:
                if native.cleanup is not None:
                    native.cleanup()
                nrt.decref(builder, part_kind, native.value)

        return NativeValue(builder.load(slot), builder.load(failed), release)

    def _parts(self, kind: Any, given: Any, slot: Any) -> Iterator[tuple[Any, Any, Any]]:
        """The type, Python object and place of all that is not itself a tuple, at any depth."""
        if not isinstance(kind, types.BaseTuple):
            yield kind, given, slot
            return
        for place, field in enumerate(kind):
            field_slot = cgutils.gep_inbounds(self.builder, slot, 0, place)
            yield from self._parts(field, self.tuple_getitem(given, place), field_slot)


class _Wrapper(PyCallWrapper):
    """The function through which Python calls a kernel."""

    def build_wrapper(self, api: Any, builder: Any, *arguments: Any) -> None:
        self.context = api.context.subtarget(enable_nrt=False)  # `_Arguments` does the releasing.
        super().build_wrapper(_Arguments(api.context, builder), builder, *arguments)


class _Lower(lowering.Lower):
    """From Numba's IR to LLVM's.

    A variable is *borrowed* if it only ever names an argument, or a field of a borrowed tuple. The
    caller keeps those alive, so such a variable needs neither a reference nor a slot of its own.
    """

    def pre_lower(self) -> None:
        super().pre_lower()
        blocks = (block for _, block in sorted(self.blocks.items()))
        assignments = [each for block in blocks for each in block.find_insts(ir.Assign)]
        times = Counter(each.target.name for each in assignments)
        self._borrowed: dict[str, Any] = {}
        for each in assignments:
            name = each.target.name
            if times[name] == 1 and (lent := self._lent(each.value, self.typeof(name))) is not None:
                self._borrowed[name] = lent

    def _lent(self, source: Any, wanted: Any) -> Any:
        """The LLVM value of `source`, if it can be borrowed as the `wanted` type."""
        if isinstance(source, ir.Arg) and self.fndesc.argtypes[source.index] == wanted:
            return self.fnargs[source.index]
        if isinstance(source, ir.Var) and self.typeof(source.name) == wanted:
            return self._borrowed.get(source.name)
        if isinstance(source, ir.Expr) and source.op == "getattr":
            owner, kind = self._borrowed.get(source.value.name), self.typeof(source.value.name)
            is_field = isinstance(kind, types.BaseNamedTuple) and source.attr in kind.fields
            if owner is not None and is_field:
                place = kind.fields.index(source.attr)
                return self.builder.extract_value(owner, place) if kind[place] == wanted else None
        return None

    def lower_inst(self, inst: Any) -> None:
        if not (isinstance(inst, ir.Assign) and inst.target.name in self._borrowed):
            super().lower_inst(inst)

    def loadvar(self, name: str) -> Any:
        return self._borrowed[name] if name in self._borrowed else super().loadvar(name)

    def delvar(self, name: str) -> None:
        if name not in self._borrowed:
            super().delvar(name)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """A square is a product. Numba's loop over the exponent would keep it from vectorising."""
        is_square = op is operator.pow and self.typeof(expr.rhs.name) == types.literal(2)
        if is_square and self.typeof(expr.lhs.name) == resty == types.float64:
            base = self.loadvar(expr.lhs.name)
            return self.builder.fmul(base, base)
        return super().lower_binop(resty, expr, op)

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        if isinstance(fnty, types.Dispatcher):
            self.library.will_call(fnty.dispatcher.overloads[signature.args])
        return super()._lower_call_normal(fnty, expr, signature)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        module = self.context.create_module(_WRAPPER)
        body = self.context.declare_function(module, self.fndesc)
        _Wrapper(self.context, module, body, self.fndesc, self.env, None, release_gil).build()
        self.library.add_ir_module(module)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "lean_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> Any:
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


class LeanCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
