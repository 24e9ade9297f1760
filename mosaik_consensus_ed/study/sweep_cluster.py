"""Spreads the runs of a sweep over the workers of a Dask cluster.

The cluster is the user's, given by the address of its scheduler, or else one that is started on
this machine. Dask is an optional dependency, so it is imported only here, when it is needed.

A *sweep* runs a study with every combination of some settings' values. A run's *outcome* is its
zipped result folder, or the reason why it has none. An input file goes by its *digest*, the SHA-256
of its content. An *object* is a value from Python that no file could hold, such as a net.
"""

import contextlib
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any

from ..model.errors import InputError, clipped, import_extra, warn
from ..model.wording import as_typed
from .choices import objects_in
from .sweep_worker import Contents, Outcome, Outcomes, Run, as_outcome, perform_on_worker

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
) -> Outcomes:
    """Have a cluster carry out the runs, and give each with its outcome as soon as it ends.

    Without a `scheduler`, a local cluster has this many `workers`, or else one for each core.
    """
    purpose = f"A sweep without {as_typed('serial', True)}"
    distributed = import_extra("distributed", "sweep", purpose)
    # Unlike os.cpu_count, this knows of affinity masks and containers' quotas.
    cores = import_extra("dask.system", "sweep", purpose).cpu_count()
    pickle_of_id = _pickled_objects(runs, import_extra("cloudpickle", "sweep", purpose))
    with contextlib.ExitStack() as stack:
        if scheduler:
            cluster = scheduler
        else:
            worker_count = min(workers or cores, len(runs))
            stack.enter_context(_hiding_the_script())
            cluster = stack.enter_context(_local_cluster(distributed, worker_count))
        try:
            # A notebook may have a client of its own, which is to stay Dask's default.
            client = distributed.Client(cluster, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check "
                f"{as_typed('scheduler')}."
            ) from None
        stack.callback(client.close)
        if not client.nthreads():
            warn(f"The scheduler at {scheduler} has no workers yet. The sweep waits for one.")

        sent_files = _send_files(client, runs, contents)
        sent_objects = {key: _send(client, pickled) for key, pickled in pickle_of_id.items()}
        run_of_future = _submit_runs(client, runs, sent_files, sent_objects)
        for future in distributed.as_completed(run_of_future, loop=client.loop):
            run = run_of_future.pop(future)
            yield run, _outcome_of(future)


@contextlib.contextmanager
def _hiding_the_script() -> Iterator[None]:
    """Keep the processes that start meanwhile from running the user's script again.

    Python has each new process import `__main__`, which in a script without a guard would start
    the sweep anew. No worker needs that module, since functions and classes from it are sent whole.
    """
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _pickled_objects(runs: list[Run], cloudpickle: ModuleType) -> dict[int, bytes]:
    """Each object among the runs' settings as bytes, by its `id`."""
    pickle_of_id = {}
    for run in runs:
        for setting, value in objects_in(run.settings).items():
            if id(value) in pickle_of_id:
                continue
            try:
                pickle_of_id[id(value)] = cloudpickle.dumps(value)
            except Exception as error:  # an object's own code may raise anything
                raise InputError(
                    f"The {setting} cannot be sent to another process ({clipped(error)}). Say "
                    f"{as_typed('serial', True)}."
                ) from None
    return pickle_of_id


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
    return {digest: _send(client, contents[digest]) for digest in digests}


def _send(client: Client, content: bytes) -> Future:
    """Send bytes as a task's result. Unlike scattered data, that outlives a lost worker."""
    return client.submit(bytes, content, pure=False)


def _submit_runs(
    client: Client, runs: list[Run], sent_files: dict[str, Future], sent_objects: dict[int, Future]
) -> dict[Future, Run]:
    """Give the cluster a task for each run, with only the files and objects that it needs."""
    run_of_future = {}
    for run in runs:
        its_files = {digest: sent_files[digest] for digest in run.digest_of_file.values()}
        objects = objects_in(run.settings)
        its_objects = {setting: sent_objects[id(value)] for setting, value in objects.items()}
        bare_run = replace(run, settings={**run.settings, **dict.fromkeys(objects)})
        future = client.submit(perform_on_worker, bare_run, its_files, its_objects, pure=False)
        run_of_future[future] = run
    return run_of_future


def _outcome_of(future: Future) -> Outcome:
    """The outcome of a run whose task has ended, in whatever way."""
    try:
        return future.result()
    except Exception as error:  # also a run that keeps killing its workers
        return as_outcome(error)
