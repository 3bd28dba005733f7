"""An empty task behind FastAPI and Celery with their default settings.

`benchmarks.service` runs it as the baseline for Underlay's round trip.
"""

import os

from celery import Celery
from fastapi import FastAPI

queue = Celery("stock", broker=os.environ["STOCK_REDIS"], backend=os.environ["STOCK_REDIS"])
app = FastAPI()


@queue.task(name="nothing")
def nothing():
    return None


@app.post("/run")
def run():
    return {"result": nothing.delay().get(timeout=30)}
