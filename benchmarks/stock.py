"""The yardstick of `benchmarks.service`: an empty task through FastAPI and Celery as they come."""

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
