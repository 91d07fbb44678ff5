"""Reading, working and writing on several threads, in order and in bounded memory.

Every thread reads, transforms and writes in turn, so a chunk stays in the cache of the core that
read it and there are no more busy threads than cores.
"""

import threading
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Generic, TypeVar

Item = TypeVar("Item")
Done = TypeVar("Done")


def run_in_order(
    items: Iterator[Item], work: Callable[[Item], Done], write: Callable[[Done], None], threads: int
) -> None:
    """Do `for item in items: write(work(item))` on several threads, with the same first error."""
    # Most files are one chunk, and need no threads.
    on_this_thread = 1 if threads > 1 else None
    for item in islice(items, on_this_thread):
        write(work(item))
    for item in items:
        _Pipeline(chain([item], items), work, write, threads).run()
        return


class _Pipeline(Generic[Item, Done]):
    """Threads that each read an item, work on it, and write whatever is next in order."""

    def __init__(
        self,
        items: Iterator[Item],
        work: Callable[[Item], Done],
        write: Callable[[Done], None],
        threads: int,
    ) -> None:
        self._items, self._work, self._write, self._threads = items, work, write, threads
        self._reading, self._state = threading.Lock(), threading.Lock()
        self._room = threading.Semaphore(threads + 2)
        self._taken = self._written = 0
        self._ready: dict[int, Done | BaseException] = {}
        self._is_writing = False
        self._stopped = threading.Event()
        self._end: BaseException | None = None

    def run(self) -> None:
        # Daemons: one may be stuck on a pipe when the run has to end.
        workers = [threading.Thread(target=self._loop, daemon=True) for _ in range(self._threads)]
        try:
            for worker in workers:
                worker.start()
            while not self._stopped.wait(0.1):  # wakes for a signal that another thread caught
                pass
        finally:
            self._stopped.set()
            self._room.release(self._threads)
            for worker in workers:
                if worker.is_alive():
                    worker.join(0.5 / self._threads)
        if self._end is not None and not isinstance(self._end, StopIteration):
            raise self._end

    def _loop(self) -> None:
        while self._room.acquire() and not self._stopped.is_set():
            try:
                with self._reading:
                    number, self._taken = self._taken, self._taken + 1
                    item = next(self._items)
                done: Done | BaseException = self._work(item)
            except BaseException as error:  # the end of the items too: each takes its turn
                done = error
            self._deliver(number, done)
            if isinstance(done, BaseException):
                return

    def _deliver(self, number: int, done: Done | BaseException) -> None:
        """Write whatever is next in order, unless another thread is doing so."""
        with self._state:
            self._ready[number] = done
            if self._is_writing:
                return
            self._is_writing = True
        while not self._stopped.is_set():
            with self._state:
                if self._written not in self._ready:
                    self._is_writing = False
                    return
                done = self._ready.pop(self._written)
            try:
                if isinstance(done, BaseException):
                    raise done
                self._write(done)
            except BaseException as error:
                self._end = error
                self._stopped.set()
            self._written += 1
            self._room.release()
