"""Start and watch worker processes on other machines, as tasks of a Dask cluster.

A task only keeps a process: frames and control go over ZeroMQ, never through Dask.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ..config import Config
from ..errors import InputError, RunError, import_extra, suggest
from ..link.port import is_loopback
from .local import end, spawn
from .settings import Cluster
from .shards import original

CONNECT = 10.0  # seconds for the scheduler to answer, and then for the hosts to have joined it
LOOK = 0.2  # seconds between two looks at the tasks


def check(cluster: Cluster, config: Config) -> None:
    where = config.where("cluster", "scheduler")
    try:
        address = urlsplit(cluster.scheduler)
        if address.scheme not in ("tcp", "tls") or not address.hostname or not address.port:
            raise ValueError
    except ValueError:
        raise InputError(f'{where}: write the address as "tls://HOST:PORT"') from None
    if (address.scheme == "tls") != bool(cluster.tls):
        raise InputError(f'{where}: a tls:// address and the key "tls" go together')
    if not (cluster.tls or cluster.insecure or is_loopback(address.hostname)):
        raise InputError(
            f"{where}: Dask runs whatever it is sent, and carries this run's keys; beyond "
            'loopback use tls:// with "tls", or set "insecure: true" on a network you trust'
        )


class Hosts:
    """A thread talks to the scheduler, so that a cut link never holds up the run's control."""

    def __init__(self, cluster: Cluster, hosts: Mapping[str, str], config: Config) -> None:
        self._hosts = hosts
        self._client = _connect(cluster, config)
        self._wanted: dict[str, bytes] = {}
        self._ended: deque[tuple[str, str]] = deque()
        self._closing = threading.Event()
        self._failure: Exception | None = None
        try:
            self._await_hosts(config)
            own = self._client.scheduler_comm.comm.local_address
        except BaseException:
            self._client.close()
            raise
        self.listen = cluster.listen or urlsplit(own).hostname or ""
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def start(self, name: str, job: bytes) -> None:
        self._wanted[name] = job

    def ended(self) -> dict[str, str]:
        """The workers that have ended since the last call, each with how."""
        if self._failure:
            raise RunError(f"lost the Dask scheduler: {self._failure}") from self._failure
        return dict(self._ended.popleft() for _ in range(len(self._ended)))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    def _present(self) -> dict[str, str]:
        """The address of each Dask worker, by name."""
        workers = self._client.sync(self._client.scheduler.identity)["workers"]
        return {str(worker["name"]): address for address, worker in workers.items()}

    def _await_hosts(self, config: Config) -> None:
        deadline = time.monotonic() + CONNECT
        for process, host in self._hosts.items():
            while host not in (present := self._present()):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{config.where('workers', original(process), 'host')}: the cluster has "
                        f'no Dask worker "{host}"{suggest(host, present)}'
                    )
                time.sleep(LOOK)

    def _watch(self) -> None:
        tasks: dict[str, tuple[Any, str]] = {}
        try:
            while True:
                self._look(tasks)
                if self._closing.wait(LOOK):
                    break
        except Exception as error:
            self._failure = error
        finally:
            self._client.close(timeout=2)  # which cancels its tasks

    def _look(self, tasks: dict[str, tuple[Any, str]]) -> None:
        """Dask ties a task to an address, and a restarted Dask worker may have another."""
        present = self._present()
        for name, (future, address) in list(tasks.items()):
            if future.status == "finished":
                self._ended.append((name, future.result()))
            elif future.done():
                cause = future.exception() if future.status == "error" else future.status
                self._ended.append((name, f"failed in Dask ({cause})"))
            elif present.get(self._hosts[name]) != address:
                self._ended.append((name, f'was lost with Dask worker "{self._hosts[name]}"'))
            else:
                continue
            future.cancel()
            del tasks[name]
        for name in list(self._wanted):
            if address := present.get(self._hosts[name], ""):
                job, key = self._wanted.pop(name), f"sinetrack-{os.urandom(8).hex()}"
                future = self._client.submit(keep, name, _Sealed(job), key=key, workers=[address])
                tasks[name] = future, address


class _Sealed:
    """Dask logs the arguments of a task that fails, and a job holds a secret key."""

    def __init__(self, job: bytes) -> None:
        self.job = job


def keep(name: str, sealed: _Sealed) -> str:
    """The Dask task: keep a worker process for as long as the run's client wants it."""
    from distributed import Status, get_worker, secede

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    secede()  # a host may take more of our workers than it has threads
    process = spawn(name, sealed.job, worker.ip)
    while process.poll() is None and task.state != "cancelled" and worker.status != Status.closing:
        time.sleep(0.05)
    return end(process, 2)


def _connect(cluster: Cluster, config: Config) -> Any:
    distributed = import_extra("distributed", "cluster")
    security = None
    if tls := cluster.tls:
        files: dict[str, Path | None] = {"ca": tls.ca, "cert": tls.cert, "key": tls.key}
        for key, path in files.items():
            if path and not path.is_file():
                raise InputError(
                    f'{config.where("cluster", "tls", key)}: there is no file "{path}"'
                )
        security = distributed.Security(
            tls_ca_file=str(tls.ca),
            tls_client_cert=str(tls.cert),
            tls_client_key=tls.key and str(tls.key),
            require_encryption=True,
        )
    try:
        return distributed.Client(
            cluster.scheduler, security=security, timeout=CONNECT, set_as_default=False
        )
    except OSError as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2]  # Dask puts an object first
        raise InputError(
            f"{config.where('cluster', 'scheduler')}: cannot use the Dask scheduler at "
            f"{cluster.scheduler}: {cause}"
        ) from None
