"""Spreads the runs of a sweep over the workers of a Dask cluster.

The cluster is the user's, given by the address of its scheduler, or else one that is started on
this machine. Dask is an optional dependency, so it is imported only here, when it is needed.

A *sweep* runs a study with every combination of some settings' values. A run's *outcome* is its
zipped result folder, or the reason why it has none. An input file goes by its *digest*, the SHA-256
of its content.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from ..model.errors import InputError, import_extra
from ..model.wording import as_typed
from .sweep_worker import Contents, Outcome, Run, as_outcome, perform

CONNECT_TIMEOUT_S = 20
"""How long to wait for a scheduler to answer. After that, the sweep ends with an error."""

# These are the classes of the same names in `distributed`, which may not be installed.
LocalCluster = Any
Client = Any
Future = Any


def outcomes_on_cluster(
    runs: list[Run],
    contents: Contents,
    scheduler: str | None,
    workers: int | None,
    tell: Callable[[str], None],
) -> Iterator[tuple[Run, Outcome]]:
    """Have a cluster carry out the runs, and give each with its outcome as soon as it ends.

    Without a `scheduler`, a local cluster has this many `workers`, or else one for each core.
    `tell` shows a line to the user.
    """
    purpose = f"A sweep without {as_typed('serial', True)}"
    distributed = import_extra("distributed", "sweep", purpose)
    # Unlike os.cpu_count, this knows of affinity masks and containers' quotas.
    cores = import_extra("dask.system", "sweep", purpose).cpu_count()
    with contextlib.ExitStack() as stack:
        if scheduler:
            cluster = scheduler
        else:
            worker_count = min(workers or cores, len(runs))
            cluster = stack.enter_context(_local_cluster(distributed, worker_count))
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=CONNECT_TIMEOUT_S))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check "
                f"{as_typed('scheduler')}."
            ) from None
        if not client.nthreads():
            tell(f"The scheduler at {scheduler} has no workers yet. The sweep waits for one.")

        sent_files = _send_files(client, runs, contents)
        run_of_future = _submit_runs(client, runs, sent_files)
        for future in distributed.as_completed(run_of_future):
            run = run_of_future.pop(future)
            yield run, _outcome_of(future)


def _local_cluster(distributed: ModuleType, worker_count: int) -> LocalCluster:
    """Start a silent cluster that only this machine can reach, with one thread in each worker."""
    return distributed.LocalCluster(
        n_workers=worker_count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def _send_files(client: Client, runs: list[Run], contents: Contents) -> dict[str, Future]:
    """Send each input file of these runs to the cluster once. Returns its future, by digest."""
    digests = {digest for run in runs for digest in run.digest_of_file.values()}
    # Each file is a task's result. Unlike scattered data, that outlives a lost worker.
    return {digest: client.submit(bytes, contents[digest], pure=False) for digest in digests}


def _submit_runs(
    client: Client, runs: list[Run], sent_files: dict[str, Future]
) -> dict[Future, Run]:
    """Give the cluster a task for each run, with only the files that this run needs."""
    run_of_future = {}
    for run in runs:
        its_files = {digest: sent_files[digest] for digest in run.digest_of_file.values()}
        future = client.submit(perform, run, its_files, pure=False)
        run_of_future[future] = run
    return run_of_future


def _outcome_of(future: Future) -> Outcome:
    """The outcome of a run whose task has ended, in whatever way."""
    try:
        return future.result()
    except Exception as error:  # also a run that keeps killing its workers
        return as_outcome(error)
