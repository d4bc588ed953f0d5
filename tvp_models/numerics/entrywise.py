"""A traced function of small arrays, as arithmetic on single numbers, which a GPU's thread keeps in registers.

An array becomes an array of the same shape that holds the numbers of nodes. What only moves entries is done to those
numbers, once and for all. A product with a constant zero is zero here, even if the other factor is not finite.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, Var
from jax.typing import ArrayLike

from tvp_models.numerics.special_functions import FORMULAS

# What Mosaic GPU compiles in every version of JAX that is supported.
_ELEMENTWISE = {"add", "sub", "mul", "div", "neg", "abs", "max", "min", "square", "exp", "log", "sin", "tanh", "round"}
_ELEMENTWISE |= {"eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "convert_element_type"}
_REDUCTIONS = {"reduce_sum": lax.add_p, "reduce_or": lax.or_p, "reduce_and": lax.and_p}
_REARRANGEMENTS = {"slice", "squeeze", "reshape", "transpose", "rev", "broadcast_in_dim", "concatenate", "pad"}
_REARRANGEMENTS |= {"stack", "unstack", "split"}
_INDEX_OPERANDS = {"dynamic_update_slice": slice(2, None), "scatter": slice(1, 2)}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_MOST_NODES, _LARGEST_ARRAY = 8_000, 50_000  # beyond either, compiling takes too long


class UnsupportedError(Exception):
    """The function has an operation that cannot be done entry by entry."""


class Input(NamedTuple):
    array: int
    entry: int


class Constant(NamedTuple):
    dtype: np.dtype
    bits: bytes

    @property
    def value(self) -> np.number:
        return np.frombuffer(self.bits, self.dtype)[0]


class Operation(NamedTuple):
    primitive: Primitive
    parameters: tuple[tuple[str, object], ...]
    operands: tuple[int, ...]


Node = Input | Constant | Operation


class Program(NamedTuple):
    """Equal functions give equal programs."""

    nodes: tuple[tuple[int, Node], ...]  # with their numbers, each after its operands
    outputs: tuple[tuple[int, ...], ...]  # for each array, the node of each entry

    def run(self, read: Callable[[Input], Array], fill: Callable[[np.number], Array]) -> list[list[Array]]:
        """The entries of each output, given what reads an entry of an input and what makes one of a constant."""
        values: dict[int, Array] = {}
        for number, node in self.nodes:
            match node:
                case Operation(primitive, parameters, operands):
                    values[number] = primitive.bind(*(values[operand] for operand in operands), **dict(parameters))
                case Constant():
                    values[number] = fill(node.value)
                case Input():
                    values[number] = read(node)
        return [[values[number] for number in output] for output in self.outputs]


def program_of(function: ClosedJaxpr) -> Program:
    """Its inputs are the function's, and then the arrays that it closes over. Raises `UnsupportedError`."""
    graph, count = _Graph(), len(function.in_avals)
    inputs = [graph.inputs(array, aval.shape) for array, aval in enumerate(function.in_avals)]
    closure = [
        graph.inputs(array, const.shape) if isinstance(const, jax.core.Tracer) else graph.constants(const)
        for array, const in enumerate(function.consts, count)
    ]
    outputs = tuple(tuple(output.ravel().tolist()) for output in graph.call(function, inputs, closure))
    needed = {number for output in outputs for number in output}
    for node, number in reversed(graph.numbers.items()):
        if number in needed and isinstance(node, Operation):
            needed.update(node.operands)
    if len(needed) > _MOST_NODES:
        raise UnsupportedError("too much arithmetic")
    return Program(tuple((number, graph.nodes[number]) for number in sorted(needed)), outputs)


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.numbers: dict[Node, int] = {}

    def inputs(self, array: int, shape: tuple[int, ...]) -> np.ndarray:
        return np.array([self._add(Input(array, entry)) for entry in range(math.prod(shape))], int).reshape(shape)

    def constants(self, values: ArrayLike) -> np.ndarray:
        array = np.asarray(values)
        numbers = [self._add(Constant(array.dtype, entry.tobytes())) for entry in array.flat]
        return np.array(numbers, int).reshape(array.shape)

    def call(
        self, function: ClosedJaxpr, inputs: list[np.ndarray], closure: list[np.ndarray] | None = None
    ) -> list[np.ndarray]:
        jaxpr = function.jaxpr
        closure = [*map(self.constants, function.consts)] if closure is None else closure
        arrays = dict(zip([*jaxpr.constvars, *jaxpr.invars], closure + inputs, strict=True))

        def read(atom: Literal | Var) -> np.ndarray:
            if isinstance(atom, Literal):
                return self.constants(np.asarray(atom.val, _type_of(atom).dtype))
            return arrays[atom]

        for equation in _needed_equations(jaxpr):
            outputs = self._apply(equation, [read(atom) for atom in equation.invars])
            arrays.update(zip(equation.outvars, outputs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        primitive, parameters, name = equation.primitive, equation.params, equation.primitive.name
        if any(_type_of(result).size > _LARGEST_ARRAY for result in equation.outvars):
            raise UnsupportedError("a large array")
        if name in _CALLS:
            return self.call(parameters[_CALLS[name]], operands)
        if name in _REARRANGEMENTS:
            return _evaluate(equation, operands)
        if name == "dynamic_slice":
            return [self._slice(equation, *operands)]
        if name in _INDEX_OPERANDS:
            indices = _INDEX_OPERANDS[name]
            operands[indices] = map(self._values, operands[indices], equation.invars[indices])
            return _evaluate(equation, operands)
        is_computed = name == "iota" or name in _ELEMENTWISE or name in _REDUCTIONS
        if is_computed and all(map(self._is_constant, operands)):
            values = list(map(self._values, operands, equation.invars))
            return [self.constants(output) for output in _evaluate(equation, values)]
        if name == "convert_element_type" and parameters["new_dtype"] == np.bool_:  # Mosaic GPU would keep the last bit
            zero = self.constants(np.zeros((), _type_of(equation.invars[0]).dtype))
            return [self._operate(lax.ne_p, {}, operands[0], zero)]
        if name in FORMULAS:
            return self.call(jax.make_jaxpr(FORMULAS[name])(*map(_type_of, equation.invars)), operands)
        if name in _REDUCTIONS:
            combine = functools.partial(self._operate, _REDUCTIONS[name], {})
            terms = np.moveaxis(operands[0], parameters["axes"], range(len(parameters["axes"])))
            return [functools.reduce(combine, terms.reshape(-1, *_type_of(equation.outvars[0]).shape))]
        is_choice = name == "select_n" and _type_of(equation.invars[0]).dtype == bool
        is_power = name == "integer_pow" and parameters["y"] > 1
        if name in _ELEMENTWISE or is_choice or is_power:
            return [self._operate(primitive, parameters, *operands)]
        raise UnsupportedError(name)

    def _slice(self, equation: JaxprEqn, array: np.ndarray, *starts: np.ndarray) -> np.ndarray:
        """Registers have no addresses, so each window in turn takes over if the start has reached it."""
        dtype = _type_of(equation.invars[-1]).dtype
        for axis, (start, size) in enumerate(zip(starts, equation.params["slice_sizes"], strict=True)):
            windows = [array.take(range(first, first + size), axis) for first in range(array.shape[axis] - size + 1)]
            array = windows[0]
            for first, window in enumerate(windows[1:], 1):
                has_reached = self._operate(lax.ge_p, {}, start, self.constants(np.array(first, dtype)))
                array = self._operate(lax.select_n_p, {}, has_reached, array, window)
        return array

    def _operate(self, primitive: Primitive, parameters: dict[str, object], *operands: np.ndarray) -> np.ndarray:
        def on_entries(*numbers: int) -> int:
            if primitive.name in ("add", "mul"):
                for first, second in numbers, numbers[::-1]:
                    if self._equals(first, 0):
                        return first if primitive.name == "mul" else second
                    if self._equals(first, 1) and primitive.name == "mul":
                        return second
            return self._add(Operation(primitive, tuple(parameters.items()), tuple(map(int, numbers))))

        return np.vectorize(on_entries, [int])(*operands)

    def _equals(self, number: int, value: int) -> bool:
        node = self.nodes[number]
        return isinstance(node, Constant) and node.value == value

    def _is_constant(self, numbers: np.ndarray) -> bool:
        return all(isinstance(self.nodes[number], Constant) for number in numbers.flat)

    def _values(self, numbers: np.ndarray, atom: Literal | Var) -> np.ndarray:
        if not self._is_constant(numbers):
            raise UnsupportedError("an index that varies")
        values = [cast(Constant, self.nodes[number]).value for number in numbers.flat]
        return np.array(values, _type_of(atom).dtype).reshape(numbers.shape)

    def _add(self, node: Node) -> int:
        if node not in self.numbers:
            self.numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self.numbers[node]


def _needed_equations(jaxpr: Jaxpr) -> list[JaxprEqn]:
    needed, equations = {atom for atom in jaxpr.outvars if isinstance(atom, Var)}, []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or needed.intersection(equation.outvars):
            needed.update(atom for atom in equation.invars if isinstance(atom, Var))
            equations.append(equation)
    return equations[::-1]


def _type_of(atom: Literal | Var) -> jax.core.ShapedArray:
    return cast(jax.core.ShapedArray, atom.aval)


def _evaluate(equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
    with jax.ensure_compile_time_eval():
        outputs = equation.primitive.bind(*operands, **equation.params)
    return [np.asarray(output) for output in jax.tree.leaves(outputs)]
