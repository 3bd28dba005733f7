"""Prints the tables of docs/field.md."""

from tempfile import TemporaryDirectory

import underlay
from benchmarks.field import unscheduled
from testbed.stack import Serve

TABLES = (unscheduled.LEAST, unscheduled.CHURN)


def main():
    with (
        TemporaryDirectory() as folder,
        Serve(folder, workers=1) as service,
        underlay.Client(service.url) as client,
    ):
        unscheduled.LEAST.print(unscheduled.least_rows(client))
        unscheduled.CHURN.print(unscheduled.churn_rows(client))
