"""A private network of Linux namespaces on one bridge, with no way out. It needs root."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

HOSTS = ("redis", "api", "worker0", "worker1")


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


@dataclass(frozen=True)
class Lan:
    """The bridge is in the namespace `hub`, where the clients run too."""

    name: str

    def address(self, host):
        return f"10.77.0.{HOSTS.index(host) + 2}"

    def prefix(self, host):
        return ["ip", "netns", "exec", f"{self.name}-{host}"]

    def plug(self, host, state):
        ip(f"-n {self.name}-hub link set to-{host} {state}")


@contextmanager
def private_lan():
    lan = Lan(f"underlay{os.getpid()}")
    hub = f"{lan.name}-hub"
    with ExitStack() as stack:
        for host in ("hub", *HOSTS):
            ip(f"netns add {lan.name}-{host}")
            stack.callback(ip, f"netns delete {lan.name}-{host}")
            ip(f"-n {lan.name}-{host} link set lo up")
        ip(f"-n {hub} link add name lan up type bridge")
        ip(f"-n {hub} address add 10.77.0.1/24 dev lan")
        for host in HOSTS:
            space = f"{lan.name}-{host}"
            ip(f"-n {hub} link add to-{host} type veth peer name eth0 netns {space}")
            ip(f"-n {hub} link set to-{host} master lan up")
            ip(f"-n {space} address add {lan.address(host)}/24 dev eth0")
            ip(f"-n {space} link set eth0 up")
        yield lan
