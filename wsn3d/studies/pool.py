"""Where jobs run: in this process, on a Dask cluster of this machine's cores, or on someone's scheduler."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from sink_controller.errors import InputError, require

from .cases import AnyJob, Result, failure

CONNECT_TIMEOUT_S = 10
_POLL_S = 0.05
_PATIENCE_S = 10


@dataclass(frozen=True)
class Pool:
    workers: int | None = None  # None is one for each core; 1 is this process
    scheduler: str | None = None

    def require_dask(self) -> None:
        if self.scheduler and self.workers:
            raise InputError("--workers is for this machine, and --scheduler brings its own. Give only one of them.")
        if self.workers != 1:
            require("distributed", "sweep", "Running cases in parallel (--workers 1 does without)")

    def run(
        self, jobs: Iterator[tuple[str, AnyJob]], count: int, note: Callable[[str], None]
    ) -> Iterator[tuple[str, Result]]:
        """Results as they finish. `jobs` is drawn on only as workers fall free; it holds at most `count`."""
        if self.workers == 1 or not count:
            yield from ((case, job.run()) for case, job in jobs)
            return
        with self._client(count) as client:
            yield from self._spread(client, jobs, note)

    @contextmanager
    def _client(self, count: int) -> Iterator[Any]:
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

        with ExitStack() as stack:
            target = self.scheduler
            if target is None:
                # A solver holds the interpreter for long, and a case that kills one worker would kill the next too.
                settings = {"distributed.scheduler.allowed-failures": 0, "distributed.scheduler.worker-ttl": None}
                stack.enter_context(dask.config.set(settings))
                cluster = LocalCluster(
                    n_workers=min(self.workers or CPU_COUNT, count),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                target = stack.enter_context(cluster)
            try:
                client = Client(target, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"--scheduler {self.scheduler}: no Dask scheduler answers there ({error}). "
                    "Start one with `dask scheduler`, and give the address that it prints, as tcp://HOST:PORT."
                ) from None
            yield stack.enter_context(client)

    def _spread(
        self, client: Any, jobs: Iterator[tuple[str, AnyJob]], note: Callable[[str], None]
    ) -> Iterator[tuple[str, Result]]:
        """One job for each thread and no queue, so that a worker's death costs only the case that caused it."""
        running: dict[Any, str] = {}
        waiting, threads, counted_at, staffed_at = next(jobs, None), 0, 0.0, time.monotonic()
        while waiting or running:
            if time.monotonic() - counted_at > 1:
                threads, counted_at = self._threads(client), time.monotonic()
                staffed_at = max(staffed_at, counted_at) if threads else staffed_at
                if counted_at - staffed_at > _PATIENCE_S:
                    note("The scheduler has no workers. Waiting for one; start it with: dask worker ADDRESS")
                    staffed_at = float("inf")
            while waiting and len(running) < threads:
                running[client.submit(_run, waiting[1], pure=False)] = waiting[0]
                waiting = next(jobs, None)
            if not (finished := [future for future in running if future.done()]):
                time.sleep(_POLL_S)
            for future in finished:
                counted_at = 0
                yield running.pop(future), _result(future)

    def _threads(self, client: Any) -> int:
        try:
            if client.status == "running":
                return int(sum(client.nthreads().values()))
        except (OSError, AttributeError):
            pass
        raise InputError(
            f"the Dask scheduler {self.scheduler or 'of this machine'} went away. "
            "The finished cases are kept: run the command again with the same --out."
        )


def _run(job: AnyJob) -> Result:
    return job.run()


def _result(future: Any) -> Result:
    from distributed import KilledWorker

    try:
        result: Result = future.result()
    except KilledWorker:
        return failure("its worker died: the strategy crashed it, or the memory ran out.")
    except Exception as error:
        return failure(error)
    return result
