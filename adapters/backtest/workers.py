"""Where jobs run: in processes of this machine, or on a Dask cluster. A job's crash costs only that job."""

import math
import pickle
import queue
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.util import find_spec
from typing import Protocol

from streamdmo import ModelError
from streamdmo.solver.local import Task

from ..cores import usable_cores
from ..errors import UserError, Warn
from ..models.executors import Dask
from ..solver_process import Progress, SolverProcess
from .job import Job, Outcome, run_job

Answer = Outcome | str  # or why there is none


class Workers(Protocol):
    def room(self) -> int:
        """Tells how many jobs can run at once."""

    def submit(self, job: Job, on_progress: Progress) -> Future[Answer]: ...

    def close(self) -> None:
        """Ends the jobs that still run."""


class Local:
    def __init__(self, processes: int | None = None) -> None:
        self._processes = [SolverProcess(math.inf) for _ in range(processes or usable_cores())]
        self._threads, self._running = ThreadPoolExecutor(len(self._processes)), set[Task]()
        self._idle: queue.SimpleQueue[SolverProcess] = queue.SimpleQueue()
        for process in self._processes:
            self._idle.put(process)

    def room(self) -> int:
        return len(self._processes)

    def submit(self, job: Job, on_progress: Progress) -> Future[Answer]:
        self._running.add(task := Task(run_job, job))
        return self._threads.submit(self._run, task, on_progress)

    def close(self) -> None:
        for task in [*self._running]:
            task.stop()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            process.close()

    def _run(self, task: Task, on_progress: Progress) -> Answer:
        process = self._idle.get()
        process.run(task, on_progress)
        self._idle.put(process)
        self._running.discard(task)
        return task.result or str(task.fault).replace("the solver's", "its")


class Cluster:
    """It tells of no progress within a job."""

    def __init__(self, scheduler: str, warn: Warn) -> None:
        if not find_spec("distributed"):
            raise UserError("--scheduler: Dask is not installed; install streamdmo's dask extra")
        try:
            self._dask = Dask(scheduler)
        except ModelError as error:
            raise UserError(f"--scheduler: {error}") from None
        if not self._dask.threads():
            warn(f"the scheduler at {scheduler} has no workers yet, so the runs wait for some")

    def room(self) -> int:
        try:
            return self._dask.workers()
        except Exception:  # the scheduler is gone, which each job is about to tell
            return 1

    def submit(self, job: Job, on_progress: Progress) -> Future[Answer]:
        try:
            return self._dask.executor.submit(_run_on_dask, pickle.dumps(job))  # Dask would take a tuple apart
        except Exception as error:
            (failed := Future[Answer]()).set_exception(error)
            return failed

    def close(self) -> None:
        self._dask.end()


def _run_on_dask(job: bytes) -> Answer:
    from distributed import get_worker

    worker = get_worker()
    own = worker.state.tasks[worker.get_current_task()]
    task = Task(run_job, pickle.loads(job))
    task(lambda: own.state == "cancelled")
    return task.result or str(task.fault)
