"""Check a config's placement, and run a plan on the workers that it names."""

import functools
import pickle
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import cloudpickle
import pydantic
import zmq

from ..block import Context
from ..config import Config
from ..errors import InputError, suggest
from ..link.keys import Keys
from ..link.port import Port, any_port
from ..plan import Plan
from ..report import Report
from . import cluster, settings
from .assign import MAIN
from .coordinator import Coordinator, Launcher, Member
from .job import Job
from .layout import Layout, StageSpec, lay_out
from .local import Local
from .settings import Placement
from .site import Site
from .tally import Tally

MAX_PROCESSES = 256


def check(plan: Plan, config: Config) -> None:
    """Refuse bad placement before anything runs."""
    _prepare(plan, config)


def run(
    plan: Plan,
    config: Config,
    context: Context,
    on_progress: Callable[[int, int | None], None] | None = None,
) -> Report:
    placement, layout = _prepare(plan, config)
    stages = {
        name: [stage for stage in layout.stages if stage.process == name]
        for name in (MAIN, *layout.hosts)
    }
    packed = {name: _pack_stages(stages[name]) for name in layout.hosts}
    remote = {name: host for name, host in layout.hosts.items() if host}
    pairs = {name: zmq.curve_keypair() for name in stages}
    with ExitStack() as stack:
        job = Job(
            process=MAIN,
            run_id=context.run_id,
            library=plan.library,
            secret=pairs[MAIN][1],
            publics={name: public for name, (public, _) in pairs.items()},
            remote=set(remote),
            folder=stack.enter_context(_socket_folder()),
            listen="",
            timeout=placement.cluster.timeout if placement.cluster else 0,
            interval=placement.checkpoint_interval if placement.max_restarts else None,
        )
        near = _control(stack, Local(), f"ipc://{job.folder}/control", None)
        if remote and placement.cluster:
            hosts = cluster.Hosts(placement.cluster, remote, config)
            job.listen = hosts.listen
            keys = Keys(job.secret, tuple(job.publics[name] for name in remote))
            far = _control(stack, hosts, any_port(job.listen), keys)
        members = {}
        for name in layout.hosts:
            launcher, port = far if name in remote else near
            own = replace(job, process=name, secret=pairs[name][1], control=port.address)
            sealed = functools.partial(_pack_job, own, packed[name])
            members[name] = Member(launcher, sealed, [s.name for s in stages[name]], port)
        site = Site(replace(job, stages=stages[MAIN], interval=None))
        stack.callback(site.bell.close)
        tally = Tally(layout, plan.specs)
        context.figures = site.context.figures = tally.figures
        Coordinator(site, members, placement, context, tally).run(on_progress)
    return tally.report()


def _prepare(plan: Plan, config: Config) -> tuple[Placement, Layout]:
    placement = _validate(config)
    if placement.cluster:
        cluster.check(placement.cluster, config)
    for name, worker in placement.workers.items():
        if worker.host and not placement.cluster:
            where = config.where("workers", name, "host")
            raise InputError(f'{where}: a "host" needs "cluster", with the scheduler\'s address')
    if sum(worker.copies for worker in placement.workers.values()) > MAX_PROCESSES:
        raise InputError(f"{config.where('workers')}: more than {MAX_PROCESSES} processes")
    return placement, lay_out(plan, placement, config)


def _validate(config: Config) -> Placement:
    try:
        return Placement.model_validate(config.placement)
    except pydantic.ValidationError as error:
        # A misspelling comes first: it explains an absence.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys = problem["loc"]
    where, name = config.where(*keys), ".".join(map(str, keys[:3]))
    if problem["type"] == "extra_forbidden":
        models: dict[Any, type[pydantic.BaseModel]] = {
            "workers": settings.Worker,
            "links": settings.Link,
            "cluster": settings.Tls if len(keys) == 3 else settings.Cluster,
        }
        valid = [*models[keys[0]].model_fields] if keys[1:] else [*Placement.model_fields, "params"]
        raise InputError(f'{where}: there is no key "{keys[-1]}" here{suggest(keys[-1], valid)}')
    if problem["type"] == "missing":
        raise InputError(f'{where}: "{name}" is required')
    if keys[-1] == "[key]":
        raise InputError(f'{where}: a worker\'s name has only letters, digits, "_" and "-"')
    cause = "it should be a mapping" if problem["type"] == "model_type" else problem["msg"]
    cause = cause.replace("Input should", "it should")
    raise InputError(f'{where}: "{name}" is {problem["input"]!r:.60}: {cause}')


def _pack_stages(stages: list[StageSpec]) -> bytes:
    """Pickled, for a parameter may be any object. It goes only from a parent to its child."""
    try:
        return cloudpickle.dumps(stages)
    except (TypeError, pickle.PicklingError):
        for name, spec in (each for stage in stages for each in stage.specs.items()):
            try:
                cloudpickle.dumps(spec)
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    f'{spec.where}: "{name}" cannot be sent to a worker ({error}); '
                    "keep it in the main process"
                ) from None
        raise


def _pack_job(job: Job, stages: bytes, attempt: int) -> bytes:
    return pickle.dumps((replace(job, attempt=attempt), stages))


def _socket_folder() -> tempfile.TemporaryDirectory[str]:
    too_long = len(tempfile.gettempdir().encode()) > 70  # a socket's path has about 100 bytes
    return tempfile.TemporaryDirectory(prefix="sinetrack-", dir="/tmp" if too_long else None)


def _control(
    stack: ExitStack, launcher: Launcher, address: str, keys: Keys | None
) -> tuple[Launcher, Port]:
    """A way to start workers, and the port at which they report; both end with the stack."""
    stack.callback(launcher.close)
    port = Port(bind=True, keys=keys)
    stack.callback(port.close, 0.2)
    port.open(address)
    return launcher, port
