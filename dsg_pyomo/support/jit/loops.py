"""This module provides replacements for `range` that tell LLVM how to compile a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.controlflow import CFGraph
from numba.extending import intrinsic

from .backend import has_masked_vectors

# A last, partial vector is masked where that is cheap. Elsewhere a scalar loop finishes the work.
_MASKED = ['!{!"llvm.loop.vectorize.predicate.enable", i1 true}'] * has_masked_vectors()
_INDEPENDENT = '!{!"llvm.loop.parallel_accesses", GROUP}'


def _hinted_range(*hints: str) -> Any:
    def typed(_: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.block.hints_for_next_loop = hints
            return context.get_function(range, signature)(builder, arguments)

        return types.range_state64_type(types.int64), emit

    return intrinsic(typed)


# The count must be a constant, and the loop is unrolled in full.
unrolled = _hinted_range('!{!"llvm.loop.unroll.full"}')
# No iteration touches memory that another one writes, so they may share a vector without a check.
independent = _hinted_range(_INDEPENDENT, *_MASKED)
# Use this for independent iterations with a long body. Four vectors at once hide the latency.
interleaved = _hinted_range(_INDEPENDENT, *_MASKED, '!{!"llvm.loop.interleave.count", i32 4}')


class _Node(ir.MDValue):
    """This is LLVM metadata given as text, as llvmlite cannot build distinct or circular nodes."""

    def __init__(self, module: Any, text: str) -> None:
        super().__init__(module, (), str(len(module.metadata)))
        self.text = text.replace("SELF", self.get_reference())

    def descr(self, buffer: list[str]) -> None:
        buffer.append(f"distinct !{{{self.text}}}\n")


def attach_hints(function: Any) -> None:
    """Move the hints from the blocks that made the ranges to the loops that follow them."""
    blocks = function.blocks
    hinted = [k for k, block in enumerate(blocks) if hasattr(block, "hints_for_next_loop")]
    if not hinted:
        return
    successors = [[blocks.index(each) for each in _targets(block.terminator)] for block in blocks]
    loops = _loops(successors)
    for start in hinted:
        hints, ahead = ", ".join(blocks[start].hints_for_next_loop), list(successors[start])
        while (header := ahead.pop(0)) not in loops:
            ahead += successors[header]
        group = _Node(function.module, "")
        loop = _Node(function.module, "SELF, " + hints.replace("GROUP", group.get_reference()))
        for k in loops[header].body:
            if header in successors[k]:
                blocks[k].terminator.set_metadata("llvm.loop", loop)
            for instruction in blocks[k].instructions if "GROUP" in hints else ():
                if instruction.opname in ("load", "store", "call"):
                    instruction.set_metadata("llvm.access.group", group)


def _targets(terminator: Any) -> list[Any]:
    if isinstance(terminator, ir.SwitchInstr):
        return [terminator.default, *(block for _, block in terminator.cases)]
    return [each for each in terminator.operands if isinstance(each, ir.Block)]


def _loops(successors: list[list[int]]) -> dict[int, Any]:
    """Return the loops of a graph of blocks, by the number of their first block."""
    graph = CFGraph()
    for block in range(len(successors)):
        graph.add_node(block)
    for block, targets in enumerate(successors):
        for target in targets:
            graph.add_edge(block, target)
    graph.set_entry_point(0)
    graph.process()
    return graph.loops()
