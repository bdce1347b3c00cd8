# Read by `dagster dev` in this folder when DAGSTER_HOME is not set. It then shows the runs of the command line.
storage:
  custom:
    module: shelfcast.pipelines.instance
    class: ProjectStorage
concurrency:
  runs:
    tag_concurrency_limits:
      - {key: dagster/backfill, limit: 2}
telemetry:
  enabled: false
