"""Runs studies on their schedules."""

import logging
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
        logging.getLogger("prefect.runner").addFilter(_is_worth_logging)
        ready(url)
        # Left unpaused, a run that falls due during a restart is made up afterwards.
        serve(
            *deployments,
            pause_on_shutdown=False,
            print_starting_message=False,
            limit=len(scheduled),
        )


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Leave out a harmless traceback of Prefect 3.6, on a SIGTERM during a run.

    It cancels the run from a second event loop. The run is stopped and recorded as cancelled, and
    then the wait for the server to acknowledge the event fails, since it belongs to the first loop.
    """
    error = record.exc_info[1] if record.exc_info else None
    cancelling = "while cancelling" in str(record.msg)
    return not (cancelling and "attached to a different loop" in str(error))


def _deployment(each: ScheduledStudy) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        run_study,
        name=each.name,
        description=in_markdown(each.title),
        schedule=Cron(each.schedule.cron, timezone=each.schedule.timezone),
        parameters={"study": str(each.study), "out": str(each.out)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
