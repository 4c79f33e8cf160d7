"""Cut a placed graph into stages, joined by links.

A stage is a connected group of blocks in one process, and the unit of checkpoints. Where a stream
leaves a process and comes back, it comes back to another stage. Stages therefore form no cycle,
and one that waits for the next can never be waiting for itself.
"""

from dataclasses import dataclass, field

from ..config import Config
from ..errors import InputError, suggest
from ..plan import BlockSpec, Plan
from ..scheduler import Edge
from .assign import MAIN, assign
from .settings import Link, Placement
from .shards import Placed, copy_names, original, write_out


@dataclass(frozen=True)
class LinkSpec:
    name: str  # also that of its inlet and outlet in their stages
    sender: str  # process
    receiver: str
    target: str  # the block under which its counts are reported
    label: str  # for messages
    drop: bool
    buffer: int


@dataclass
class StageSpec:
    name: str
    process: str
    specs: dict[str, BlockSpec] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    inlets: list[LinkSpec] = field(default_factory=list)
    outlets: list[LinkSpec] = field(default_factory=list)
    origins: dict[str, set[str]] = field(default_factory=dict)  # the sources behind each inlet


@dataclass
class Layout:
    stages: list[StageSpec]
    hosts: dict[str, str | None]  # for each worker process that has blocks


def lay_out(plan: Plan, placement: Placement, config: Config) -> Layout:
    workers = assign(plan.build(), placement, config)
    placed = write_out(plan, workers, {name: w.copies for name, w in placement.workers.items()})
    hosts: dict[str, str | None] = {}
    for name, worker in placement.workers.items():
        names = worker.host if isinstance(worker.host, list) else [worker.host]
        for number, process in enumerate(copy_names(name, worker.copies)):
            if name != MAIN and name in workers.values():
                hosts[process] = names[number % len(names)] if names else None
    return Layout(_cut(placed, _link_settings(plan, workers, placement, config)), hosts)


def _link_settings(
    plan: Plan, workers: dict[str, str], placement: Placement, config: Config
) -> dict[Edge, Link]:
    crossing = [edge for edge in plan.edges if workers[edge.source] != workers[edge.target]]
    settings: dict[Edge, Link] = {}
    for key, link in placement.links.items():
        source, _, target = (part.strip() for part in key.partition("->"))
        named = [
            edge
            for edge in crossing
            if _within(f"{edge.source}.{edge.output}", source)
            and _within(f"{edge.target}.{edge.input}", target)
        ]
        if not named:
            links = {f"{edge.source} -> {edge.target}" for edge in crossing}
            raise InputError(
                f'{config.where("links", key)}: "{key}" is no edge between two processes'
                f"{suggest(key, links)}"
            )
        settings |= dict.fromkeys(named, link)
    return settings


def _within(port: str, name: str) -> bool:
    return name in ("*", port) or port.startswith(f"{name}.")


def _cut(placed: Placed, settings: dict[Edge, Link]) -> list[StageSpec]:
    stage_of, origins = _stages(placed)
    links: dict[tuple[object, ...], LinkSpec] = {}
    for edge, written in placed.edges.items():
        here, there = stage_of[edge.source], stage_of[edge.target]
        if here is there:
            here.edges.append(edge)
            continue
        wishes = [settings.get(each) or Link() for each in written] or [Link()]
        drop, buffer = all(w.drop == "oldest" for w in wishes), min(w.buffer for w in wishes)
        # Blocks of one stage that take the same output share a link.
        key = edge.source, edge.output, there.name, drop, buffer
        if key not in links:
            source, _, target, _ = written[0] if written else edge
            name, label = f"#{len(links)}", f"{original(source)} -> {original(target)}"
            link = LinkSpec(
                name, here.process, there.process, original(target), label, drop, buffer
            )
            links[key] = link
            here.outlets.append(link)
            here.edges.append(Edge(edge.source, edge.output, name, "in"))
            there.inlets.append(link)
            there.origins[name] = origins[edge.source]
        there.edges.append(Edge(links[key].name, "out", edge.target, edge.input))
    return list({stage.name: stage for stage in stage_of.values()}.values())


def _stages(placed: Placed) -> tuple[dict[str, StageSpec], dict[str, set[str]]]:
    """Each block's stage, and the sources that it descends from."""
    feeders: dict[str, list[str]] = {name: [] for name in placed.specs}
    for edge in placed.edges:
        feeders[edge.target].append(edge.source)
    process = placed.process
    hops: dict[str, int] = {}  # the most links on a path from a source
    origins: dict[str, set[str]] = {}
    groups: dict[str, list[str]] = {}
    for name, before in feeders.items():
        hops[name] = max((hops[f] + (process[f] != process[name]) for f in before), default=0)
        origins[name] = set().union(*(origins[f] for f in before)) or {name}
        groups[name] = [name]
        for feeder in before:
            group, mine = groups[feeder], groups[name]
            if (process[feeder], hops[feeder]) == (process[name], hops[name]) and group is not mine:
                group += mine
                groups |= dict.fromkeys(mine, group)
    stages = {group[0]: StageSpec(group[0], process[group[0]]) for group in groups.values()}
    for name, spec in placed.specs.items():
        stages[groups[name][0]].specs[name] = spec
    return {name: stages[group[0]] for name, group in groups.items()}, origins
