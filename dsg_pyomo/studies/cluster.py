"""This module runs a study's fits on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from ..support.errors import InputError, SolveError

_log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
_PATIENCE_SECONDS = 30.0  # in which a nanny or a batch system may replace the last worker

Answers = SimpleQueue[tuple[str, str] | Exception]


def on_cluster(
    execute: Callable[[str], str], tasks: list[str], address: str, lost: str
) -> Iterator[tuple[str, str]]:
    """Yield each task with its answer, which is `lost` if the task killed its workers."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler: {error}. Check its address.") from None

    answers: Answers = SimpleQueue()

    # Fetching an answer blocks for as long as no worker has it, so a thread does that.
    def collect(futures: dict[Any, str]) -> None:
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    answers.put((futures[future], future.result()))
                except distributed.KilledWorker:
                    answers.put((futures[future], lost))
        except Exception as error:
            answers.put(error)

    with client:
        try:
            if not client.nthreads():
                _log.warning("The scheduler has no workers yet; waiting for one")
                client.wait_for_workers(1)
            # The scheduler hands the tasks of a lost worker to the others.
            futures = {client.submit(execute, task, pure=False): task for task in tasks}
            Thread(target=collect, args=[futures], daemon=True).start()
            for _ in tasks:
                yield _next_answer(answers, client)
        except SolveError:
            raise
        except Exception as error:  # whatever a worker or the connection raised
            raise SolveError(
                f"the cluster failed ({error!r}). Check that it is up and that its workers "
                "have this version of dsg-pyomo, and run again; finished runs are kept."
            ) from None


def _next_answer(answers: Answers, client: Any) -> tuple[str, str]:
    no_workers_since = None
    while True:
        try:
            answer = answers.get(timeout=_POLL_SECONDS)
        except Empty:
            if client.nthreads():
                no_workers_since = None
            elif no_workers_since is None:
                no_workers_since = time.monotonic()
                _log.warning(
                    "The last worker has gone; waiting %g s for another", _PATIENCE_SECONDS
                )
            elif time.monotonic() - no_workers_since > _PATIENCE_SECONDS:
                raise SolveError(
                    "the cluster has lost its last worker. Start workers, and run the study "
                    "again; finished runs are kept."
                ) from None
            continue
        if isinstance(answer, Exception):
            raise answer
        return answer
