"""Run a plan where its config says: in this process, or on workers."""

from collections.abc import Callable

from .block import Context
from .config import Config
from .errors import InputError
from .plan import Plan
from .report import Report
from .scheduler import Scheduler

Progress = Callable[[int, int | None], None]  # items done, and their total if it is known


def check_placement(plan: Plan, config: Config) -> None:
    if config.placement:
        from .workers import launch

        launch.check(plan, config)


def execute(
    plan: Plan, config: Config, context: Context, on_progress: Progress | None = None
) -> Report:
    for name, ((block, _), *_) in plan.inputs.items():
        raise InputError(
            f'{plan.specs[block].where}: the graph\'s input "{name}" is not connected; '
            "use the graph as a block of another, or as the method of track"
        )
    check_placement(plan, config)
    if config.placement.get("workers"):
        from .workers import launch

        return launch.run(plan, config, context, on_progress)
    with Scheduler(plan.build(), plan.edges, context) as scheduler:
        context.figures = scheduler.figures
        while scheduler.step():
            if on_progress:
                on_progress(*scheduler.progress())
    return scheduler.report()
