"""The interface through which algorithms run tasks in parallel. The cluster layer implements it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

Handle = Any  # a reference to a value on some worker; passed to a task, it arrives as the value


class Pool(Protocol):
    @property
    def workers(self) -> int: ...

    @property
    def window(self) -> int: ...  # how many tasks to have in flight

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle: ...

    def put(self, value: Any) -> Handle: ...

    def get(self, handle: Handle) -> Any: ...

    def finished(self, handles: Sequence[Handle]) -> list[Handle]: ...  # waits for at least one


def each(pool: Pool, function: Callable[..., Any], arguments: Iterable[Sequence[Any]]) -> Iterator[Any]:
    """``function(*row)`` for each row of arguments, in order."""
    queue, running = deque[Handle](), set[Handle]()
    for row in arguments:
        while len(running) >= pool.window or len(queue) > 2 * pool.window:
            if queue[0] in running:
                running -= set(pool.finished(list(running)))
            else:
                yield pool.get(queue.popleft())
        queue.append(pool.submit(function, *row))
        running.add(queue[-1])
    while queue:
        yield pool.get(queue.popleft())
