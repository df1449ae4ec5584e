"""Several threads at work on one chain.

Each runs the same kernel, takes its own share of the tasks, and waits for the others wherever it
needs their results. Each has its own copy of the chain's stream and forks it for every task, its
own or not, so the numbers do not depend on the size of the team.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, zeros
from spillwatch.estimators.kernels.random import fork


class Member(NamedTuple):
    """One thread's place in its team."""

    rank: int  # from 0
    size: int
    gate: Array  # shared: how many times a member has come to `wait`
    stream: Array  # of the task in hand


def new_members(size: int) -> list[Member]:
    """A team. All its members must run at the same time."""
    gate = zeros((1,), np.int64)
    return [Member(rank, size, gate, zeros((4, LANES), np.uint32)) for rank in range(size)]


@inline
def owns(member: Member, task: int) -> bool:
    """Whether this member does the task. A block of series is always the same member's."""
    return task % member.size == member.rank


@inline
def own_tasks(member: Member, tasks: tuple[int, int]) -> tuple[int, int, int]:
    """The range of those that it `owns`, from the first of the ``tasks`` up to the second."""
    return tasks[0] + (member.rank - tasks[0]) % member.size, tasks[1], member.size


@inline
def claim(member: Member, task: int, stream: Array) -> bool:
    """`owns`, for a task that draws from ``member.stream``. Every member must ask."""
    fork(stream, member.stream)
    return owns(member, task)


def _emit_add(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    counter = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.atomic_rmw("add", counter, values[1], "seq_cst")


def _emit_yield(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
    kind = ir.FunctionType(ir.IntType(32), [])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])


_fetch_and_add = intrinsic(lambda _, gate, amount: (types.int64(gate, types.int64), _emit_add))
_give_way = intrinsic(lambda _: (types.int32(), _emit_yield))


@routine
def wait(member: Member) -> None:
    """Return once every member has come here."""
    if member.size > 1:
        everyone = (_fetch_and_add(member.gate, 1) // member.size + 1) * member.size
        while _fetch_and_add(member.gate, 0) < everyone:
            _give_way()
