"""Runs studies on their schedules."""

from collections.abc import Callable, Sequence

from prefect import serve
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from decrement.flows.escaping import in_markdown
from decrement.flows.orchestration.flow import run_study
from decrement.flows.orchestration.server import prefect_server
from decrement.flows.timetable import Booking
from decrement.flows.watcher import Watcher


def serve_studies(
    bookings: Sequence[Booking], port: int, watcher: Watcher, ready: Callable[[str], None]
) -> None:
    """Run each study whenever it is due, until interrupted. `ready` is told the server's address.

    Each run is a new process that reads the study file afresh, so none can harm the next.
    """
    with prefect_server(watcher, port=port) as url:
        deployments = [_deployment(booking) for booking in bookings]
        ready(url)
        # Left unpaused, a run that falls due during a restart is made up afterwards.
        serve(
            *deployments, pause_on_shutdown=False, print_starting_message=False, limit=len(bookings)
        )


def _deployment(booking: Booking) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        run_study,
        name=booking.name,
        description=in_markdown(booking.title),
        schedule=Cron(booking.schedule.cron, timezone=booking.schedule.timezone),
        parameters={"study": str(booking.study), "out": str(booking.out)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
