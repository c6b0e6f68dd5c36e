"""What a job needs from the place where it runs, and an ordered stream of work on top of that."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from soundalike.errors import ClusterError
from soundalike.parallel import Handle, Pool
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.store import Store

Item = TypeVar("Item")
_LEAD = 16  # how many results per worker may wait for an earlier one


class WorkerDiedError(ClusterError):
    """A task killed its worker on every try."""


class Runner(Pool, Protocol):
    @property
    def core_seconds(self) -> float:
        """That the job has had at its disposal."""
        ...

    def submit_pair(self, function: Callable[..., tuple[Any, Any]], *arguments: Any) -> tuple[Handle, Handle]:
        """For a function with two results, of which the driver may fetch one and not the other."""
        ...

    def on_every_node(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run it once on each live machine that has workers."""
        ...

    def serve(self, store: Store) -> AbstractContextManager[Shards]:
        """Load the store's shards. What it gives can be passed to tasks."""
        ...


class Outcome(NamedTuple):
    batch: list[Any]
    bulk: Handle | None  # the task's first result, left on the workers
    result: Any  # its second
    died: bool = False  # the batch's one item kills its worker; there are no results


@dataclass(eq=False)
class _Task:
    batch: list[Any]
    handles: tuple[Handle, Handle] | None = None
    done: bool = False
    alone: bool = False  # nothing else may run beside it


def stream(
    runner: Runner,
    function: Callable[..., tuple[Any, Any]],
    batches: Iterable[list[Item]],
    *shared: Any,
    ordered: bool = True,
) -> Iterator[Outcome]:
    """Run ``function(batch, *shared)`` on each batch, and give the outcomes in order, or else as they come.

    None starts far ahead of the consumer. A batch that kills its worker or an actor is run again item by item,
    to find the one to blame. An actor takes others' calls with it, so an item is blamed only if it fails alone.
    """
    upcoming, queue = map(_Task, batches), deque[_Task]()
    while True:
        running = {task.handles[1]: task for task in queue if task.handles and not task.done}
        waiting = deque(task for task in queue if not task.handles)
        while len(running) < (1 if queue and queue[0].alone and not queue[0].done else runner.window):
            if not waiting and len(queue) < _LEAD * runner.workers and (task := next(upcoming, None)):
                queue.append(task)
                waiting.append(task)
            if not waiting:
                break
            task = waiting.popleft()
            task.handles = runner.submit_pair(function, task.batch, *shared)
            running[task.handles[1]] = task
        if not queue:
            return
        head = (
            queue[0] if ordered or queue[0].alone else next((task for task in queue if task.done), queue[0])
        )
        if not (head.done and head.handles):
            for handle in runner.finished(list(running)):
                running[handle].done = True
            continue
        queue.remove(head)
        try:
            result = runner.get(head.handles[1])
        except WorkerDiedError:
            if head.alone:
                yield Outcome(head.batch, None, None, died=True)
            else:
                queue.extendleft(_Task([item], alone=len(head.batch) == 1) for item in reversed(head.batch))
        else:
            yield Outcome(head.batch, head.handles[0], result)
