"""Celery reaches the server, the database and the user that redis-py does."""

from urllib.parse import quote

import pytest

from service.settings import redis_url
from tests.support.acl import PASSWORD, USER, set_user
from workers.addresses import parse_address
from workers.worker import celery_app

ENCODED = quote(PASSWORD, safe="")


@pytest.mark.parametrize(
    ("credentials", "query"),
    [(f"{USER}:{ENCODED}@", "db=5"), ("", f"db=5&username={USER}&password={ENCODED}")],
    ids=["before the host", "in the query"],
)
def test_celery_logs_in_as_the_url_says(redis_server, credentials, query):
    set_user(redis_server.client, "+client|info")
    url = f"{redis_server.url.replace('://', f'://{credentials}')}?{query}"
    with celery_app(url, "worker", 60, 0) as app, app.connection_for_read() as connection:
        seen = connection.default_channel.client.client_info()
    assert (seen["user"], seen["db"]) == (USER, 5)


def test_sentinel_url_keeps_the_sentinels_credentials_apart():
    url = "rediss+sentinel://u:p%40@one,[::1]:7/my%20name/4?sentinel_password=s&ssl_ca_certs=ca"
    options, tls, sentinels = parse_address(url)
    assert (options, tls) == (
        {"username": "u", "password": "p@", "db": 4, "ssl_ca_certs": "ca"},
        True,
    )
    assert sentinels[:2] == ([("one", 26379), ("::1", 7)], "my name")
    assert {"password": "s", "ssl": True, "ssl_ca_certs": "ca"}.items() < sentinels.options.items()


@pytest.mark.parametrize("rest", ["one", "/name", "one,/name", "one:port/name", "one/name/first"])
def test_malformed_sentinel_url_is_refused_without_its_password(rest):
    with pytest.raises(ValueError, match=r"redis\+sentinel://") as refusal:
        redis_url(f"redis+sentinel://:secret@{rest}")
    assert "secret" not in str(refusal.value)
