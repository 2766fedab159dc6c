"""A study's deployment, when it is due, and the runs that Prefect alone would leave undone.

A run reads the study afresh, so one that starts after a time stands for all that were due by then.
"""

from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.states import Crashed, Scheduled
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.asyncutils import run_coro_as_sync

from decrement.config.running import Schedule
from decrement.errors import Refusal
from decrement.flows.escaping import in_markdown
from decrement.flows.orchestration.flow import run_study
from decrement.flows.schedule import ScheduledStudy

_FINISHED = ["COMPLETED", "FAILED"]
_UNDER_WAY = ["PENDING", "RUNNING", "CANCELLING"]
_STOPPED = ["CANCELLED", "CRASHED"]
# The runner takes a run up some seconds before it is due.
_TAKEN_EARLY = timedelta(minutes=1)


def deployment_of(each: ScheduledStudy) -> RunnerDeployment:
    """What Prefect is told of a study."""
    return RunnerDeployment.from_flow(
        run_study,
        name=each.name,
        description=in_markdown(each.title),
        schedule=Cron(each.schedule.cron, timezone=each.schedule.timezone),
        parameters={"study": str(each.study), "out": str(each.out)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def next_run(schedule: Schedule, after: datetime) -> datetime:
    """When Prefect's scheduler next fires the schedule, in its own time zone."""
    from prefect.server.schemas.schedules import CronSchedule

    start = after.astimezone(UTC).replace(microsecond=0) + timedelta(seconds=1)
    try:
        cron = CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
        dates: Any = run_coro_as_sync(cron.get_dates(n=1, start=start))
    except ValueError:
        raise Refusal(
            f'Prefect cannot fire "{schedule.cron}" in {schedule.timezone}. Mend [schedule].'
        ) from None
    return datetime.fromtimestamp(dates[0].timestamp(), ZoneInfo(schedule.timezone))


def repeat_unfinished_run(client: SyncPrefectClient, deployment: UUID) -> bool:
    """Ask again for the last run that was cut short, unless one has finished since."""
    now = datetime.now(UTC)
    for run in _runs(client, deployment, _UNDER_WAY, limit=100):
        client.set_flow_run_state(run.id, Crashed(message="serve was stopped."), force=True)
    stopped = _runs(client, deployment, _STOPPED, due_by=now + _TAKEN_EARLY)
    if not stopped:
        return False
    due = stopped[0].expected_start_time or now
    finished = _runs(client, deployment, _FINISHED, sort=FlowRunSort.START_TIME_DESC)
    if any(run.start_time and run.start_time >= due for run in finished):
        return False
    _ask_for_run(client, deployment, max(due, now), f"repeats {stopped[0].id}")
    return True


def make_up_missed_run(
    client: SyncPrefectClient, deployment: UUID, schedule: Schedule, began: datetime
) -> datetime:
    """Ask for a run if one fell due that Prefect does not have. Gives the time to look again.

    Its scheduler plans only future runs, and drops them whenever the deployment is applied. So it
    has none for a time that comes while `serve`, which `began` earlier, is starting.
    """
    now, known = datetime.now(UTC), client.read_deployment(deployment)
    last = _runs(client, deployment, None, due_by=now)
    since = (last and last[0].expected_start_time) or min(known.created or began, began)
    due = next_run(schedule, since)
    # A schedule that was paused or changed in Prefect's interface is left to Prefect.
    active = [getattr(each.schedule, "cron", None) for each in known.schedules if each.active]
    if due <= now and not known.paused and schedule.cron in active:
        _ask_for_run(client, deployment, now, f"makes up {due.isoformat()}")
    return next_run(schedule, now)


def _ask_for_run(client: SyncPrefectClient, deployment: UUID, at: datetime, reason: str) -> None:
    state: Any = Scheduled(scheduled_time=at, message=f"This run {reason}.")
    client.create_flow_run_from_deployment(
        deployment, state=state, idempotency_key=f"{deployment} {reason}"
    )


def _runs(
    client: SyncPrefectClient,
    deployment: UUID,
    states: list[str] | None,
    *,
    due_by: datetime | None = None,
    sort: FlowRunSort = FlowRunSort.EXPECTED_START_TIME_DESC,
    limit: int = 1,
) -> list[FlowRun]:
    """The deployment's runs, the latest first."""
    wanted = {
        "deployment_id": {"any_": [deployment]},
        "state": states and {"type": {"any_": states}},
        "expected_start_time": due_by and {"before_": due_by},
    }
    return client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted), sort=sort, limit=limit
    )
