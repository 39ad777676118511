"""Running many jobs: here, in worker processes, or on a Dask cluster."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from napari_hippo.errors import HippoError
from napari_hippo.records.report import Report
from napari_hippo.study.job import Job

Outcome = tuple[Report, bool]
_DIED = "The worker process died while on this scan, possibly for lack of memory."


def _end_with_parent() -> None:
    """A killed command must not leave workers writing into its folder."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _end_with_parent)


def _in_processes(jobs: Sequence[Job], count: int) -> Iterator[Outcome]:
    """One pool for each worker: when a process dies, a shared pool would fail every job in it."""
    waiting = deque((job, False) for job in jobs)
    idle = [_worker() for _ in range(min(count, len(jobs)))]
    running: dict[Future, tuple[ProcessPoolExecutor, Job, bool]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker, (job, retried) = idle.pop(), waiting.popleft()
                try:
                    running[worker.submit(job.run)] = worker, job, retried
                except BrokenProcessPool:
                    idle.append(_worker())
                    waiting.appendleft((job, retried))
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job, retried = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(_worker() if died else worker)
                if not died:
                    yield future.result()
                elif retried:
                    yield job.failed(_DIED), False
                else:
                    waiting.appendleft((job, True))
    finally:
        for worker in [*idle, *(worker for worker, _, _ in running.values())]:
            worker.shutdown(wait=not running, cancel_futures=True)


def _on_cluster(jobs: Sequence[Job], address: str) -> Iterator[Outcome]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise HippoError("--scheduler needs Dask. Install the 'cluster' extra: pip install '.[cluster]'") from None
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise HippoError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=600)
        except TimeoutError:
            raise HippoError(f"No worker joined the scheduler at {address} within ten minutes.") from None
        futures = {client.submit(Job.run, job, pure=False): job for job in jobs}
        for future in as_completed(futures):
            try:
                yield future.result()
            except Exception as error:
                yield (
                    futures[future].failed(f"The cluster could not finish this scan ({type(error).__name__})."),
                    False,
                )


def run_jobs(jobs: Sequence[Job], count: int = 1, scheduler: str | None = None) -> Iterator[Outcome]:
    """Yield each job's report as it finishes, with whether it had been done before."""
    if scheduler:
        return _on_cluster(jobs, scheduler)
    return iter([jobs[0].run()]) if len(jobs) == 1 else _in_processes(jobs, count)
