"""What a job needs from the place where it runs, and an ordered stream of work on top of that."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from soundalike.errors import ClusterError
from soundalike.search.exemplars import Shards
from soundalike.storage.store import Store

Item = TypeVar("Item")
Handle = Any  # a value that stays where it was made; passed to a task, it arrives as the value
_LEAD = 16  # how many results per worker may wait for an earlier one


class WorkerDiedError(ClusterError):
    """A task killed its worker on every try."""


class Runner(Protocol):
    @property
    def workers(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle: ...

    def submit_pair(self, function: Callable[..., tuple[Any, Any]], *arguments: Any) -> tuple[Handle, Handle]:
        """For a function with two results, of which the driver may fetch one and not the other."""
        ...

    def put(self, value: Any) -> Handle: ...

    def get(self, handle: Handle) -> Any: ...

    def finished(self, handles: Sequence[Handle]) -> list[Handle]:
        """Wait for at least one."""
        ...

    def serve(self, store: Store) -> AbstractContextManager[Shards]:
        """Load the store's shards. What it gives can be passed to tasks."""
        ...


class Outcome(NamedTuple):
    batch: list[Any]
    bulk: Handle | None  # the task's first result, left on the workers
    result: Any  # its second
    died: bool = False  # the batch's one item kills its worker; there are no results


@dataclass
class _Task:
    batch: list[Any]
    handles: tuple[Handle, Handle] | None = None
    done: bool = False


def stream(
    runner: Runner, function: Callable[..., tuple[Any, Any]], batches: Iterable[list[Item]], *shared: Any
) -> Iterator[Outcome]:
    """Run ``function(batch, *shared)`` on each batch, and give the outcomes in order.

    One task runs per worker, and none starts far ahead of the consumer. A batch that kills its worker
    is run again item by item, to find the one to blame.
    """
    upcoming, queue = map(_Task, batches), deque[_Task]()
    while True:
        running = {task.handles[1]: task for task in queue if task.handles and not task.done}
        waiting = deque(task for task in queue if not task.handles)
        while len(running) < runner.workers:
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
        head = queue[0]
        if not (head.done and head.handles):
            for handle in runner.finished(list(running)):
                running[handle].done = True
            continue
        queue.popleft()
        try:
            result = runner.get(head.handles[1])
        except WorkerDiedError:
            if len(head.batch) == 1:
                yield Outcome(head.batch, None, None, died=True)
            else:
                queue.extendleft(_Task([item]) for item in reversed(head.batch))
        else:
            yield Outcome(head.batch, head.handles[0], result)


def each(runner: Runner, function: Callable[..., Any], arguments: Iterable[Sequence[Any]]) -> Iterator[Any]:
    """``function(*row)`` for each row of arguments, in order, with one task running per worker.

    More would not only wait: Ray starts another process for each task that is waiting on a shard actor.
    """
    queue, running = deque[Handle](), set[Handle]()
    for row in arguments:
        while len(running) >= runner.workers or len(queue) > 2 * runner.workers:
            if queue[0] in running:
                running -= set(runner.finished(list(running)))
            else:
                yield runner.get(queue.popleft())
        queue.append(runner.submit(function, *row))
        running.add(queue[-1])
    while queue:
        yield runner.get(queue.popleft())
