"""Dropping the nodes that only give a tensor another shape. No value changes.

A step's tensors are so small that it takes about as long as it has nodes. With one window and often
one channel, many of those only add, move or sum over an axis of length one. Here such a node becomes
a note that its output is its input in another shape, and a Reshape is written only where an operator
cannot work on the shape that is there.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import NodeProto, helper, numpy_helper

from ppgtorch.onnx.walking import read_by, remove_unused

Shape = tuple[int, ...]

_REDUCTIONS = {"ReduceSum", "ReduceMean", "ReduceMax", "ReduceMin"}
_RESHAPES = {"Reshape", "Squeeze", "Unsqueeze", "Flatten", "Identity", "Expand", *_REDUCTIONS}
_ELEMENTWISE = {"Add", "Sub", "Mul", "Div", "Pow", "Max", "Min", "Clip", "Where", "Cast"}
_ELEMENTWISE |= {
    "Abs",
    "Neg",
    "Sign",
    "Reciprocal",
    "Sqrt",
    "Exp",
    "Log",
    "Relu",
    "Sigmoid",
    "Tanh",
}
_ELEMENTWISE |= {"Equal", "Greater", "GreaterOrEqual", "Less", "LessOrEqual", "And", "Or", "Not"}


def simplify(model: onnx.ModelProto) -> None:
    """Rewrite a graph whose shapes are all fixed."""
    graph = model.graph
    rewriter = _Rewriter(onnx.shape_inference.infer_shapes(model, data_prop=True).graph)
    for node in graph.node:
        rewriter.add(node)
    for value in graph.output:
        rewriter.expose(value.name)
    del graph.node[:], graph.value_info[:]
    graph.node.extend(rewriter.nodes)
    graph.initializer.extend(rewriter.new_constants.values())
    remove_unused(graph)


class _Rewriter:
    """Takes a graph's nodes in order, and collects fewer that give the same.

    Attributes:
        source: for a tensor that was not written, one that has its values in the same order.
        unexpanded: for a tensor that repeats a smaller one, that one.
    """

    def __init__(self, graph: onnx.GraphProto) -> None:
        self.initializers = {tensor.name: tensor for tensor in graph.initializer}
        self.shapes: dict[str, Shape] = {n: tuple(t.dims) for n, t in self.initializers.items()}
        for value in (*graph.input, *graph.value_info, *graph.output):
            tensor = value.type.tensor_type
            if tensor.HasField("shape") and all(size.dim_value for size in tensor.shape.dim):
                self.shapes[value.name] = tuple(size.dim_value for size in tensor.shape.dim)
        self.constant = {"", *self.initializers}
        self.source: dict[str, str] = {}
        self.unexpanded: dict[str, str] = {}
        self.nodes: list[NodeProto] = []
        self.new_constants: dict[str, onnx.TensorProto] = {}
        self._reshaped: dict[tuple[str, Shape], str] = {}
        self._written: dict[tuple[Any, ...], str] = {}

    def add(self, node: NodeProto) -> None:
        output = node.output[0]
        for name in sorted(read_by(node).difference(node.input)):
            self.expose(name)
        if not all(name in self.shapes for name in (*node.input, *node.output) if name):
            self._keep(node)
        elif self._only_reshapes(node):
            self.source[output] = self._root(node.input[0])
        elif node.op_type in _ELEMENTWISE:
            self._elementwise(node)
        elif not self._on_source(node):
            self._keep(node)
            self._note_repetition(node)

    def expose(self, name: str) -> None:
        """Write a tensor under its own name, which an output or a loop's body needs."""
        if name in self.source:
            shape = self._constant(self.shapes[name])
            self.nodes.append(helper.make_node("Reshape", [self.source.pop(name), shape], [name]))

    def _only_reshapes(self, node: NodeProto) -> bool:
        if not node.input or not node.input[0]:
            return False
        before, after = (
            self.shapes[node.input[0]],
            self.shapes[node.output[0]],
        )
        if math.prod(before) != math.prod(after):
            return False
        if node.op_type == "Transpose":
            order = [axis for axis in node.attribute[0].ints if before[axis] > 1]
            return order == sorted(order)
        if node.op_type == "Slice":
            return len(node.input) < 5 or self._values(node.input[4]) == [1]
        if node.op_type == "Gather":
            return math.prod(self.shapes[node.input[1]]) == 1
        if node.op_type == "Mul":
            return self._values(node.input[1]) == [1]
        return node.op_type in _RESHAPES

    def _elementwise(self, node: NodeProto) -> None:
        """It can work in any shape that keeps the order of the values."""
        shape, inputs = self.shapes[node.output[0]], list(node.input)
        for i, name in enumerate(inputs):
            smaller = [*inputs[:i], self.unexpanded.get(name, name), *inputs[i + 1 :]]
            if np.broadcast_shapes(*(self.shapes[each] for each in smaller if each)) == shape:
                inputs = smaller
        at_hand = [self.shapes[self._root(name)] for name in inputs if name not in self.constant]
        plans = []
        for target in (*at_hand, shape):
            wanted = [self._operand_shape(name, shape, target) for name in inputs]
            known = [each for each in wanted if each is not None]
            if len(known) == len(wanted) and np.broadcast_shapes(*known) == target:
                plans.append((sum(map(self._costs_node, inputs, known)), known, target))
        _, operands, target = min(plans, key=lambda plan: plan[0])
        self._write(node, list(map(self._in_shape, inputs, operands)), target)

    def _operand_shape(self, name: str, shape: Shape, target: Shape) -> Shape | None:
        """An operand's shape if the result, of `shape`, is computed in `target`; None if it has none."""
        if not name:
            return ()
        own, root = self.shapes[name], self.shapes[self._root(name)]
        if math.prod(target) != math.prod(shape):
            return None
        if math.prod(own) == 1:
            return root if len(root) <= len(own) and len(root) <= len(target) else ()
        if math.prod(own) == math.prod(shape):
            return target
        if _squeezed(target) != _squeezed(shape):
            return None
        padded = (1,) * (len(shape) - len(own)) + own
        sizes = (mine for mine, size in zip(padded, shape, strict=True) if size > 1)
        wanted = tuple(next(sizes) if size > 1 else 1 for size in target)
        return root if (1,) * (len(wanted) - len(root)) + root == wanted else wanted

    def _on_source(self, node: NodeProto) -> bool:
        """Slice, reduce or multiply a tensor in the shape that is there, if that has the axes."""
        if not node.input or node.input[0] not in self.source:
            return False
        root, others = self._root(node.input[0]), list(node.input[1:])
        shape, actual = self.shapes[node.input[0]], self.shapes[root]
        result = self.shapes[node.output[0]]
        if node.op_type == "MatMul" and len(self.shapes[others[0]]) == 2:
            if actual[-1:] == shape[-1:]:
                self._write(node, [root, self._as_is(others[0])], (*actual[:-1], result[-1]))
            return actual[-1:] == shape[-1:]
        place = 2 if node.op_type == "Slice" else 0 if node.op_type in _REDUCTIONS else len(others)
        axes = self._values(others[place]) if place < len(others) else None
        if not axes or _squeezed(actual) != _squeezed(shape) or any(shape[a] == 1 for a in axes):
            return False
        long_axes = ([axis for axis, size in enumerate(s) if size > 1] for s in (shape, actual))
        moved = dict(zip(*long_axes, strict=True))
        sizes = {moved[a % len(shape)]: result[a] if node.op_type == "Slice" else 1 for a in axes}
        others = [self._as_is(name) for name in others]
        others[place] = self._constant(tuple(sizes))
        # A reduction keeps its axes by default.
        plain = helper.make_node(node.op_type, [], node.output)
        self._write(plain, [root, *others], tuple(sizes.get(a, n) for a, n in enumerate(actual)))
        return True

    def _note_repetition(self, node: NodeProto) -> None:
        if node.op_type == "Expand":
            self.unexpanded[node.output[0]] = node.input[0]
        elif node.op_type == "ConstantOfShape" and node.attribute:
            name, value = f"{node.output[0]}_value", numpy_helper.to_array(node.attribute[0].t)
            self.new_constants[name] = numpy_helper.from_array(value.reshape(()), name)
            self.shapes[name], self.unexpanded[node.output[0]] = (), name
            self.constant.add(name)

    def _keep(self, node: NodeProto) -> None:
        self._write(
            node, [self._as_is(name) for name in node.input], self.shapes.get(node.output[0])
        )

    def _write(self, node: NodeProto, inputs: list[str], shape: Shape | None) -> None:
        """Add the node with these inputs, from which its first output gets this shape."""
        output = node.output[0]
        key = (node.op_type, *inputs, *(each.SerializeToString() for each in node.attribute))
        if shape is not None and len(node.output) == 1 and key in self._written:
            self.source[output] = self._written[key]
            return
        copy = NodeProto()
        copy.CopyFrom(node)
        copy.input[:] = inputs
        if shape is not None:
            if shape != self.shapes[output]:
                copy.output[0] = self.source[output] = f"{output}_values"
            self.shapes[copy.output[0]], self._written[key] = shape, copy.output[0]
        if self.constant.issuperset(inputs):
            self.constant.update(copy.output, node.output)
        self.nodes.append(copy)

    def _root(self, name: str) -> str:
        return self.source.get(name, name)

    def _as_is(self, name: str) -> str:
        return self._in_shape(name, self.shapes[name]) if name in self.source else name

    def _costs_node(self, name: str, shape: Shape) -> bool:
        root = self._root(name)
        is_there = root in self.constant or (root, shape) in self._reshaped
        return not is_there and self.shapes[root] != shape

    def _in_shape(self, name: str, shape: Shape) -> str:
        root = self._root(name)
        if not name or self.shapes[root] == shape:
            return root
        if (root, shape) not in self._reshaped:
            new = self._reshaped[root, shape] = f"{root}_as_{shape}"
            self.nodes.append(helper.make_node("Reshape", [root, self._constant(shape)], [new]))
            self.constant.update([new] * (root in self.constant))
        return self._reshaped[root, shape]

    def _constant(self, values: Sequence[int]) -> str:
        name = f"integers_{values}"
        self.new_constants[name] = numpy_helper.from_array(np.array(values, np.int64), name)
        self.constant.add(name)
        return name

    def _values(self, name: str) -> list[Any] | None:
        """Those of a small constant."""
        if name not in self.initializers or math.prod(self.shapes[name]) > 8:
            return None
        return numpy_helper.to_array(self.initializers[name]).ravel().tolist()


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size > 1)
