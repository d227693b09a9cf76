"""Run tasks in this process, in local ones or on a Dask cluster. A worker may die of its task."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import as_completed
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from pymc_scr.study.task import Task, failure, run_task

Finished = Iterator[tuple[Task, dict[str, Any]]]
_DIED = "The worker died, as from lack of memory."


def dispatch(tasks: list[Task], workers: int | None, client: Any) -> Finished:
    """Yield each task with its result, as they finish."""
    if client is not None:
        return _on_cluster(tasks, client)
    if workers == 1:
        return ((task, run_task(cloudpickle.dumps(task))) for task in tasks)
    return _in_processes(tasks, workers or os.cpu_count() or 1)


def _serve(pipe: Connection) -> None:
    """Run each task that comes down a pipe, until that closes or the parent process dies."""
    parent = multiprocessing.parent_process()
    with suppress(EOFError, KeyboardInterrupt):
        while parent and pipe in wait([pipe, parent.sentinel]):
            pipe.send(run_task(pipe.recv_bytes()))


def _in_processes(tasks: list[Task], workers: int) -> Finished:
    """Run tasks in local processes, and replace any process that dies.

    A process pool would fail all of its tasks when one worker dies, and not say whose task it was.
    """
    waiting, processes = tasks[::-1], []
    running: dict[Any, Task] = {}  # by the pipe to its worker

    def hand_out(pipe: Any = None) -> None:
        if waiting and pipe is None:
            pipe, theirs = multiprocessing.Pipe()
            processes.append(multiprocessing.Process(target=_serve, args=(theirs,)))
            processes[-1].start()
            theirs.close()
        if waiting:
            running[pipe] = waiting.pop()
            with suppress(OSError):  # its death shows when it is read from
                pipe.send_bytes(cloudpickle.dumps(running[pipe]))

    try:
        for _ in range(workers):
            hand_out()
        while running:
            pipe: Any = wait(running)[0]
            task = running.pop(pipe)
            try:
                result = pipe.recv()
            except (EOFError, OSError):
                result, pipe = failure(_DIED), None
            hand_out(pipe)
            yield task, result
    finally:
        for process in processes:
            process.kill()
            process.join()


def _on_cluster(tasks: list[Task], client: Any) -> Finished:
    from distributed import KilledWorker

    pool = client.get_executor(pure=False)
    futures = {pool.submit(run_task, cloudpickle.dumps(task)): task for task in tasks}
    try:
        for future in as_completed(futures):
            died = isinstance(future.exception(), KilledWorker)
            yield futures[future], failure(_DIED) if died else future.result()
    finally:
        for future in futures:
            future.cancel()
        pool.shutdown(wait=False)
