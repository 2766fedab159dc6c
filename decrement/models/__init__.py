"""Mathematics on arrays. Nothing here knows a file, a study or Prefect."""
