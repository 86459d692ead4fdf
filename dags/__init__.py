"""Order, schedule, retries and parameters. Each task is a call into `pipelines`."""
