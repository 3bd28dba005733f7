"""Routes for operators: liveness, readiness and metrics."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.http.context import Context, context_of
from service.http.errors import NotReady
from service.http.openapi import Health, Readiness, answer, answers
from service.http.parameters import json_response
from workers.errors import StoreUnavailable

router = APIRouter(tags=["operation"])

BUCKETS = 21  # Ending at 1, 2, 4, ... ms, as the store counts them: up to 17 minutes.
NETWORKS_SHOWN = 200  # The first by name. It bounds the series that a scrape can make.


@router.get("/healthz", responses={200: answer(Health)})
async def healthz() -> Response:
    """The process lives."""
    return json_response({"status": "ok"})


@router.get("/readyz", responses=answers({200: Readiness}))
async def readyz(request: Request) -> Response:
    """A job would be solved now: Redis would take it, and a warmed worker is consuming."""
    context = context_of(request)
    await context.store.check_writable()
    totals = await context.store.totals()
    if not totals["workers"]:
        obstacle = await context.store.worker_obstacle()
        advice = "Start `underlay worker` with this API's UNDERLAY_REDIS_URL."
        raise NotReady(f"No worker is consuming. {obstacle or advice}")
    if not context.parsers.ready():
        raise NotReady("The API is loading the solver.")
    counts = {name: totals[name] for name in ("workers", "queued", "running")}
    return json_response({"status": "ready"} | counts)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    context, totals, newest = context_of(request), None, {}
    with suppress(StoreUnavailable):
        newest = await context.store.newest_items(NETWORKS_SHOWN)
        totals = Counter(await context.store.totals())
    text = generate_latest(Metrics(context, totals, newest))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


@dataclass
class Metrics:
    context: Context
    totals: Counter[str] | None
    newest_items: dict[str, dict[str, Any]]

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("underlay_store_up", "Redis answers.", self.totals is not None)
        yield GaugeMetricFamily(
            "underlay_waiting_requests", "Requests that wait on this process.", self.context.waiting
        )
        responses = CounterMetricFamily(
            "underlay_http_responses", "Answers of this process.", labels=["status"]
        )
        for status, count in sorted(self.context.responses.items()):
            responses.add_metric([str(status)], count)
        yield responses
        if self.totals is not None:
            yield from _store_metrics(self.totals)
            yield from _network_metrics(self.newest_items)


def _network_metrics(newest_items: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    for name, figure, text in (
        ("edge_se", "p5_se", "The 5th percentile of a network's SEs."),
        ("mean_se", "geometric_mean_se", "The geometric mean of a network's SEs."),
        ("edge_mbps", "p5_mbps", "The 5th percentile of a network's throughputs."),
        ("mean_mbps", "geometric_mean_mbps", "The geometric mean of a network's throughputs."),
    ):
        gauge = GaugeMetricFamily(f"underlay_network_{name}", text, labels=["network", "source"])
        for network, item in newest_items.items():
            for source, figures in (("predicted", item["summary"]), ("measured", item["measured"])):
                if figures and figures[figure] is not None:
                    gauge.add_metric([network, source], figures[figure])
        yield gauge
    suspect = GaugeMetricFamily(
        "underlay_network_suspect_links",
        "Links whose reports are not believed.",
        labels=["network"],
    )
    for network, item in newest_items.items():
        suspect.add_metric([network], item["counts"]["suspect"])
    yield suspect


def _store_metrics(totals: Counter[str]) -> Iterator[Metric]:
    for name, total, text in (
        ("queue_depth", "queued", "Queued jobs."),
        ("jobs_running", "running", "Running jobs."),
        ("workers", "workers", "Workers that are consuming."),
        ("networks", "networks", "Live networks."),
    ):
        yield GaugeMetricFamily(f"underlay_{name}", text, totals[total])
    for name, total, text in (
        ("jobs_submitted", "submitted", "Accepted jobs."),
        ("job_retries", "retries", "Running jobs that went back into the queue."),
        ("jobs_expired_early", "expired_early", "Finished jobs dropped for room."),
        ("allocations_forgotten_early", "forgotten_early", "Older allocations dropped for room."),
    ):
        yield CounterMetricFamily(f"underlay_{name}", text, totals[total])

    stored = GaugeMetricFamily("underlay_stored_bytes", "What the limits count.", labels=["kind"])
    for kind in ("unfinished", "finished", "networks", "allocations", "history"):
        stored.add_metric([kind], totals[f"bytes:{kind}"])
    ended = CounterMetricFamily("underlay_jobs_ended", "Ended jobs.", labels=["outcome"])
    for outcome in ("succeeded", "failed", "cancelled", "superseded"):
        ended.add_metric([outcome], totals[f"ended:{outcome}"])
    yield from (stored, ended)

    for name, text in (("wait", "From acceptance to the first start."), ("solve", "On a worker.")):
        counts = list(accumulate(totals[f"{name}:{bucket}"] for bucket in range(64)))
        buckets = [(str(2**bucket / 1000), counts[bucket]) for bucket in range(BUCKETS)]
        yield HistogramMetricFamily(
            f"underlay_job_{name}_seconds",
            text,
            buckets=[*buckets, ("+Inf", counts[-1])],
            sum_value=totals[f"{name}:ms"] / 1000,
        )


@dataclass
class CountResponses:
    app: ASGIApp
    responses: Counter[int]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def count_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                self.responses[message["status"]] += 1
            await send(message)

        try:
            await self.app(scope, receive, count_and_send)
        except Exception:
            self.responses[500] += 1  # It is answered further out.
            raise
