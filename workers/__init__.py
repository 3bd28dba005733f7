"""The job store and the Celery workers.

The record in Redis is the truth. Each read and transition is one script in `lua/`, timed by Redis's
clock, so the machines' clocks need not agree. `api_store` and `worker_store` call them.

    submit ──> queued ── claim ──> running ── finish ──> succeeded, failed
                 │  ^                 │
                 │  └─ lease ran out, ┤ fifth lease lost ──> failed
                 │     or handed back │
                 └─ cancel, supersede ┴ cancel ──> cancelled

- Submitting stores the request, the record and a Celery message at once: one round trip and one
  fsync before the 202.
- The message names no job. It wakes a solver, which claims the head of the line. So a duplicate
  finds nothing to do, and a recovered job keeps its place.
- A claim is a lease. A refused renewal stops the solve, which is also how cancelling works.
- The sweep runs each second in every API and worker, and repairs what a crash has left behind.

Celery's result backend, acknowledgements and revocation are off. On Redis a message is removed
before it is recorded as unacknowledged, redelivery runs on a fixed timeout that a long solve
outlives, and revocations live only in memory.

A live network's version is a job too. `network_cache` says how its request is stored, and
`lua/permissions.lua` what each key holds.
"""
