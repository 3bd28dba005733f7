"""What the compose files ask of `redis-cli`, for a machine that has only pip's Valkey."""

import argparse

import redis

parser = argparse.ArgumentParser()
parser.add_argument("-e", action="store_true")
parser.add_argument("-p", dest="url", type="redis://127.0.0.1:{}".format)
parser.add_argument("-u", dest="url")
parser.add_argument("words", nargs="+")
given = parser.parse_args()

connection = redis.from_url(
    given.url, decode_responses=True, protocol=2
).connection_pool.get_connection()
connection.send_command(*given.words)
reply = connection.read_response()
print(*reply if isinstance(reply, list) else [reply], sep="\n")
