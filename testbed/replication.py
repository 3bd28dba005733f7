"""Redis as a primary and a replica on loopback: behind one address, or watched by sentinels."""

import socket
import threading
from contextlib import suppress

import redis

from testbed.stack import REDIS_SERVER, Process, ProcessGroup, eventually, free_port
from workers.embedded import valkey_binary

PRIMARY_NAME = "underlay"
DOWN_AFTER_MS = 1000


def answer(ask):
    """What `ask()` returns, or None while its server is away."""
    with suppress(redis.ConnectionError, redis.TimeoutError):
        return ask()


class Node(Process):
    """A server or a sentinel. Its configuration is a file, so a restart keeps its role."""

    def __init__(self, directory, flavour, configuration, flags=()):
        directory.mkdir()
        self.port = free_port()
        lines = ["bind 127.0.0.1", f"port {self.port}", f'dir "{directory}"', *configuration]
        (file := directory / "redis.conf").write_text("\n".join(lines) + "\n")
        program = valkey_binary() if flavour == "valkey" else REDIS_SERVER
        self.client = redis.Redis("127.0.0.1", self.port, socket_timeout=1, retry=None)
        super().__init__([program, file, *flags], directory / "redis.log")

    def replication(self):
        return answer(lambda: self.client.info("replication")) or {}


class Pair(ProcessGroup):
    """A primary and its replica, and any `spares`: further replicas."""

    def __init__(self, directory, flavour, spares=0):
        super().__init__()
        self._directory, self._flavour, self._spares = directory, flavour, spares

    def _start(self, stack):
        def start(name, *lines):
            shared = ['save ""', "appendonly yes", "appendfsync always"]
            shared += ["repl-diskless-sync-delay 0", *lines]
            return stack.enter_context(Node(self._directory / name, self._flavour, shared))

        self.nodes = [first := start("primary")]
        eventually(first.replication)
        for number in range(1 + self._spares):
            self.nodes.append(start(f"replica{number}", f"replicaof 127.0.0.1 {first.port}"))
        Pair.await_whole(self)

    def await_whole(self):
        """Wait until all other nodes follow one, and note which is which."""

        def settled():
            for primary in self.nodes:
                others = [node for node in self.nodes if node is not primary]
                leading = primary.replication()
                states = [leading.get(f"slave{n}", {}).get("state") for n in range(len(others))]
                links = [node.replication().get("master_link_status") for node in others]
                if {*states, *links} == {"online", "up"}:
                    return primary, others[0]
            return None

        self.primary, self.replica = eventually(settled, within=90)


class WatchedPair(Pair):
    """With three sentinels."""

    def _start(self, stack):
        super()._start(stack)
        watch = [
            f"sentinel monitor {PRIMARY_NAME} 127.0.0.1 {self.primary.port} 2",
            f"sentinel down-after-milliseconds {PRIMARY_NAME} {DOWN_AFTER_MS}",
            f"sentinel failover-timeout {PRIMARY_NAME} {5 * DOWN_AFTER_MS}",
        ]
        self.sentinels = [
            stack.enter_context(
                Node(self._directory / f"sentinel{n}", self._flavour, watch, ["--sentinel"])
            )
            for n in range(3)
        ]
        places = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"redis+sentinel://{places}/{PRIMARY_NAME}"
        self.await_whole()

    def await_whole(self):
        def agreed():
            Pair.await_whole(self)
            return all(can_fail_over(each.client, self.primary.port) for each in self.sentinels)

        eventually(agreed, within=90, every=0.1)


def can_fail_over(sentinel, primary_port):
    """Whether a sentinel knows this primary, the other two sentinels and replicas to promote."""
    primary = answer(lambda: sentinel.sentinel_master(PRIMARY_NAME))
    if not primary or (primary["port"], primary["num-other-sentinels"]) != (primary_port, 2):
        return False
    replicas = sentinel.sentinel_slaves(PRIMARY_NAME)
    states = {(each["flags"], each["master-link-status"]) for each in replicas}
    return primary["flags"] == "master" and states == {("slave", "ok")}


class OneAddress:
    """A managed service's endpoint: new connections go to `target`, and old ones stay put."""

    def __init__(self, target):
        self.target, self._listener = target, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):  # The listener is closed.
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(("127.0.0.1", self.target))
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    @staticmethod
    def _relay(source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
