"""The one Numba policy: lazy, cached, GIL released, no allocation."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core import compiler, event, registry, targetconfig
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numpy.typing import NDArray

from .cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Places = NDArray[np.uint64]  # unsigned indices spare Numba's test for negative ones
ONE = np.uint64(1)  # added to a place, it keeps it unsigned
Records = NDArray[Any]  # of a structured dtype
Record = Any  # one of them, whose fields a kernel reads as attributes
Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Arithmetic keeps its order, so a lane's result is the same whichever path its neighbours take.
    "fastmath": {"contract"},
    # Without Numba's runtime a kernel cannot allocate, and pays for no reference counts.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for a user's own code. The kernels need Numba's arithmetic, in which
    ln 0 and 1/0 are infinite and not errors."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def _with_room(dispatcher: Any) -> Callable[..., Any]:
    """CPython maps and frees a page of frames each time that recursion crosses its edge, which
    at an unlucky depth takes a tenth of the time to compile. One huge frame leaves no edge."""
    compile_ = dispatcher.compile

    def roomy(signature: Any) -> Any:
        with _jit_enabled(), dispatcher._cache.one_at_a_time(signature, dispatcher.targetctx):
            return compile_(signature)

    roomy.__code__ = roomy.__code__.replace(co_stacksize=2**16)
    return roomy


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    with _jit_enabled():
        compiled = numba.njit(**OPTIONS)(function)
    compiled._cache = KernelCache(function.__name__)
    compiled.compile = _with_room(compiled)
    return cast(Function, compiled)


def primitive(typed: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compile calls of a function as the LLVM instructions that `typed` gives, like Numba's
    `intrinsic`. From Python the function's own body runs."""

    def register(function: Function) -> Function:
        class Template(AbstractTemplate):  # type: ignore[misc]
            key = function

            def generic(self, given: Any, _: Any) -> Any:
                return typed(self.context, *map(numba.types.unliteral, given))[0]

        def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            emit = typed(context.typing_context, *signature.args)[1]
            return emit(context, builder, signature, operands)

        infer_global(function, numba.types.Function(Template))
        numba.extending.lower_builtin(function, numba.types.VarArg(numba.types.Any))(lower)
        return function

    return register


@functools.cache
def _for_linking(function: Any, given: Any, reorders: bool, is_small: bool) -> Any:
    """Numba would optimise a callee and make machine code of it, and then do both again in each
    caller above it. That is half the time to compile, so here only the kernel at the top is."""
    flags, target = compiler.Flags(), registry.cpu_target
    options = OPTIONS | {"nopython": True, "no_cpython_wrapper": True, "forceinline": is_small}
    if reorders:
        options["fastmath"] = {"reassoc", "contract"}
    target.options.parse_as_flags(flags, options)
    flags.no_compile = True
    library = target.target_context.codegen().create_library(function.__name__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    contexts = target.typing_context, target.target_context
    with targetconfig.ConfigStack().enter(flags.copy()):
        return compiler.compile_extra(*contexts, function, given, None, flags, {}, library)


def _call_of(function: Any, given: Any, reorders: bool = False, is_small: bool = False) -> Any:
    compiled = _for_linking(function, given, reorders, is_small)

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, operands)

    return compiled.signature, emit


def step(function: Function) -> Function:
    """Compile `function` into the kernels that call it. From Python it runs uncompiled."""
    return primitive(lambda _, *given: _call_of(function, given))(function)


def summing(function: Function) -> Function:
    """Return a `step` whose sums may be reordered, so that they vectorise. In lanes it must not
    branch."""
    return primitive(lambda _, *given: _call_of(function, given, reorders=True))(function)


def inlined(function: Function) -> Function:
    """Return a small or often called `step`, which LLVM pastes into its callers."""
    return primitive(lambda _, *given: _call_of(function, given, is_small=True))(function)


def method(call: Function) -> Function:
    """Return a `step` that calls the method of its name on a named tuple, which Numba cannot do
    itself.

    The class is known when a kernel is compiled, so only its own method is.
    """

    def typed(_: Any, *given: Any) -> Any:
        return _call_of(getattr(given[0].instance_class, call.__name__), given, is_small=True)

    return primitive(typed)(call)


@numba.extending.register_jitable(**OPTIONS | {"_nrt": True})  # type: ignore[untyped-decorator]
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    """A matrix product by BLAS. It allocates nothing, but Numba's `dot` insists on the runtime."""
    np.dot(left, right, out)


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if anything has to be compiled inside this block."""
    once = functools.cache(announce)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
