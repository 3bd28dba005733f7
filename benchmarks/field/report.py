"""Prints the tables of docs/field.md."""

from tempfile import TemporaryDirectory

import underlay
from benchmarks.field import mmse, scheduled, unscheduled
from testbed.stack import Serve

TABLES = (scheduled.GAIN, scheduled.PREDICTED, mmse.ERRORS, unscheduled.CHURN)


def main():
    with (
        TemporaryDirectory() as folder,
        Serve(folder, workers=1) as service,
        underlay.Client(service.url) as client,
    ):
        found = scheduled.measure(client)
        scheduled.GAIN.print(scheduled.gain_rows(found))
        scheduled.PREDICTED.print(scheduled.predicted_rows(found))
        mmse.ERRORS.print(mmse.rows())
        unscheduled.CHURN.print(unscheduled.churn_rows(client))
