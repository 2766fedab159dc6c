"""Everything that imports Prefect."""

import os

# Users hold personal data, so nothing reports usage unless they ask for it. Prefect reads these
# when it is imported, which is always after this.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
