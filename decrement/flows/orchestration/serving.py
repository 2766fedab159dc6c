"""Runs studies on their schedules."""

from collections.abc import Callable, Sequence

from prefect import serve
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from decrement.flows.orchestration.flow import run_study
from decrement.flows.orchestration.server import prefect_server
from decrement.flows.progress import ProgressListener, in_markdown
from decrement.flows.schedule import ScheduledStudy


def serve_studies(
    scheduled: Sequence[ScheduledStudy],
    port: int,
    listener: ProgressListener,
    ready: Callable[[str], None],
) -> None:
    """Run each study whenever it is due, until interrupted. `ready` is told the server's address.

    Each run is a new process that reads the study file afresh, so none can harm the next.
    """
    with prefect_server(listener, port=port) as url:
        deployments = [_deployment(each) for each in scheduled]
        ready(url)
        # Left unpaused, a run that falls due during a restart is made up afterwards.
        serve(
            *deployments,
            pause_on_shutdown=False,
            print_starting_message=False,
            limit=len(scheduled),
        )


def _deployment(each: ScheduledStudy) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        run_study,
        name=each.name,
        description=in_markdown(each.title),
        schedule=Cron(each.schedule.cron, timezone=each.schedule.timezone),
        parameters={"study": str(each.study), "out": str(each.out)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
