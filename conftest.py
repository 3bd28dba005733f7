import os

import httpx
import pytest

from testbed.stack import RedisServer, Serve

# Whatever the cache holds, tests run the compiled kernels.
os.environ["UNDERLAY_WAIT_FOR_COMPILER"] = "1"


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A real `underlay serve`, shared by every test that leaves its processes alone."""
    with Serve(tmp_path_factory.mktemp("serve")) as serve:
        yield serve


@pytest.fixture(scope="session")
def service_url(served):
    return served.url


@pytest.fixture(scope="session")
def http(service_url):
    with httpx.Client(base_url=service_url, timeout=90, trust_env=False) as client:
        yield client


@pytest.fixture(scope="module", params=["valkey", "redis"])
def redis_server(request, tmp_path_factory):
    """The embedded Valkey, and then a server of the operator's own."""
    with RedisServer(tmp_path_factory.mktemp(request.param), request.param) as server:
        yield server.await_answer()
