"""Where a study's tasks run: here, in local processes, or on any executor."""

import os
import re
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pickle import PicklingError
from typing import Any, Self

from owclink._support import checks, stopwatch
from owclink._support.processes import describe_exit
from owclink.errors import InputError, OwclinkError, PeerError

MAX_WORKERS = 4096
CONNECT_S = 10
"""How long a Dask scheduler has to answer."""

_SHORT_JOB_S = 1.0  # about what it takes to start the processes
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

Task = tuple[Any, Callable[[], Any]]
"""A key, and the function to run."""


class Pool:
    """Runs tasks on ``executor``, or else in ``workers`` local processes; one means this process.

    With neither, it uses all cores, but ``short_tasks`` stay here until they have taken a second.
    """

    def __init__(
        self, workers: int | None, executor: Executor | None, *, short_tasks: bool = True
    ) -> None:
        if not isinstance(executor, Executor | None):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
                "for Dask, use client.get_executor() or studies.cluster(address)"
            )
        self._executor = executor
        self._workers = (
            None if workers is None else checks.whole("workers", workers, 1, MAX_WORKERS)
        )
        self._here_s = _SHORT_JOB_S if short_tasks and workers is None else 0.0
        self._own: Any = None
        self._running: dict[Future[Any], Any] = {}
        self.width = self._workers or _width(executor)
        """How many tasks run at once."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.abandon()
        if self._own is not None:
            self._own.shutdown(kill_workers=True)

    def results(self, next_task: Callable[[], Task | None]) -> Iterator[tuple[Any, Any]]:
        """Yields keys and results as they come, and asks for a task whenever there is room."""
        while True:
            while len(self._running) < 2 * self.width and (task := next_task()):
                key, function = task
                if (executor := self._choose_executor()) is None:
                    began = stopwatch.now()
                    result = function()
                    self._here_s -= stopwatch.now() - began
                    yield key, result
                else:
                    with _naming_lost_workers():
                        self._running[executor.submit(function)] = key
            if not self._running:
                return
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                with _naming_lost_workers():
                    result = future.result()
                yield self._running.pop(future), result

    def each(self, functions: Iterable[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """Yields each function's place and result, as they come."""
        tasks = enumerate(functions)
        return self.results(lambda: next(tasks, None))

    def abandon(self) -> None:
        """Forgets the tasks that are under way."""
        if self._own is None:  # loky fails on a cancelled task when it kills its workers
            for future in self._running:
                future.cancel()
        self._running.clear()

    def _choose_executor(self) -> Executor | None:
        if self._executor is None and self.width > 1 and self._here_s <= 0:
            self._executor = self._own = _start_processes(self.width)
        return self._executor


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """An executor on the running Dask cluster whose scheduler is at ``address``.

    Its workers need this version of owclink, and a scenario's files at the same paths.
    """
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("a cluster needs Dask; pip install 'owclink[dask]'") from None
    try:
        get_address_host_port(address)  # a Client that fails on this takes long to close
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{address!r} is not a Dask scheduler's address, such as tcp://host:8786: {error}"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except OSError:
        raise PeerError(f"no Dask scheduler answered at {address} within {CONNECT_S} s") from None
    try:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_S)
        except TimeoutError:
            raise PeerError(f"the Dask cluster at {address} has no workers; start some") from None
        yield client.get_executor(pure=False)
    finally:
        client.close()


def _width(executor: Executor | None) -> int:
    """Executors have no public way to say how many workers they have."""
    if client := getattr(executor, "_client", None):
        return max(int(sum(client.nthreads().values())), 1)
    from loky import cpu_count  # it heeds affinity and a container's quota

    return int(getattr(executor, "_max_workers", None) or cpu_count())


def _start_processes(count: int) -> Any:
    """loky neither forks this process's state nor imports its script, so that needs no guard."""
    from loky import ProcessPoolExecutor, process_executor

    if os.name == "posix" and not (find_spec("psutil") or shutil.which("pgrep")):
        # Without either, loky fails in ending a worker, and Python then waits for it for ever.
        process_executor.kill_process_tree = _kill
    executor = ProcessPoolExecutor(
        count, initializer=_watch_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    # The first task starts the workers. They inherit deafness to Ctrl-C, which we answer for them.
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        executor.submit(int)
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
    return executor


def _kill(worker: Any) -> None:
    if worker.is_alive():
        with suppress(ProcessLookupError):
            os.kill(worker.pid, signal.SIGKILL)
    worker.join()


def _watch_parent(parent: int) -> None:
    """Ends this worker once its parent has gone, even by SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _naming_lost_workers() -> Iterator[None]:
    try:
        yield
    except OwclinkError:
        raise
    except PicklingError as error:
        raise InputError(
            "your code holds something that cannot be sent to a worker; open files, sockets and "
            "locks in a block's start method, or use one worker"
        ) from error
    except Exception as error:
        kind = type(error)
        if isinstance(error, BrokenExecutor):
            cause = _why_broken(error)
        elif kind.__module__.startswith("distributed"):
            cause = f"the cluster lost a task ({kind.__name__})"
        elif "Cancelled" in kind.__name__:
            cause = f"the executor dropped a task ({kind.__name__})"
        else:
            raise
        raise PeerError(f"{cause}; run it again") from error


def _why_broken(error: BrokenExecutor) -> str:
    """loky gives the exit codes only in its message, as in ``{SIGKILL(-9)}``."""
    if found := re.search(r"exit codes of the workers are \{\w+\((-?\d+)\)", str(error)):
        return f"a worker was lost: its process {describe_exit(int(found[1]))}"
    return f"a worker was lost ({type(error).__name__}: {str(error).partition('.')[0]})"
