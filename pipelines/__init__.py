"""The daily job, with one sub-package for each step. In order, they are:

1. `ingest`: users' files and outside services into the raw lake.
2. `transform`: raw rows into marts, by dbt.
3. `quality`: the gate that suspends bad meters and stops a bad batch.
4. `settle`: past events' delivery and payments. It runs beside steps 5 to 8.
5. `monitor`: errors of earlier forecasts, and drift.
6. `train`: choose, fit and register the models.
7. `forecast`: demand and flexibility for the delivery day.
8. `offers`: devices' flex-offers and their schedules.
9. `publish`: all results into the serving database, in one transaction.

`inputs` cuts the marts at a forecast's origin, for every step after the second. `reschedule`,
`weekly` and `federate` are the other scheduled jobs. `job` has the steps that they all start with,
`outcome` keeps the record of a run, and `preload` and `process` set up a worker.
"""
