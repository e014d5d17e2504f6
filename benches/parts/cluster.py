"""Three nodes on one Redis, all on one core: what a call costs them, and what it asks of Redis."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from harness import calls, servers
from harness.lab import REDIS, SECOND_SERVER, THIRD_SERVER, Lab, Report, provision
from harness.results import Result, mib, micro
from harness.steady import counts, is_sound, warm_up_s
from harness.system import HOST, cpu_seconds, pss_kib, sleep_until
from harness.traffic import shared_out

from parts.cost import SOUND
from parts.variants import halved


class Cluster(NamedTuple):
    redis: servers.Redis
    nodes: list[servers.Mmtel]

    def totals(self) -> dict[str, float]:
        return {
            "nodes_us": 1e6 * sum(cpu_seconds(node.pids) for node in self.nodes),
            "redis_us": 1e6 * cpu_seconds(self.redis.pids),
            "sent": sum(node.metric("redis_commands_total") for node in self.nodes),
            "run": self.redis.figure("total_commands_processed"),
            "bytes": self.redis.figure("total_net_input_bytes"),
            "forwarded": sum(it.metric("cluster_forwarded_total", '"sent"') for it in self.nodes),
        }


@contextmanager
def three_nodes(lab: Lab) -> Iterator[Cluster]:
    with ExitStack() as stack:
        redis = stack.enter_context(servers.redis(lab.base_port + REDIS, lab.folder("redis")))
        more = dict(lab.settings) | {"store.redis": f"redis://{HOST}:{redis.port}"}
        nodes: list[servers.Mmtel] = []
        for place in (0, SECOND_SERVER, THIRD_SERVER):
            work = lab.folder("node")
            node = servers.mmtel(lab.binary, lab.base_port + place, work / "store", work, more=more)
            nodes.append(stack.enter_context(node))
            if not place:
                provision(nodes[0], lab.size, 0, work)
        yield Cluster(redis, nodes)


def one_run(lab: Lab, cluster: Cluster, astray: bool) -> Report:
    """With `astray`, each ACK and BYE goes to another node than its INVITE did."""
    ports, warm_up = [node.port for node in cluster.nodes], warm_up_s(lab, cluster.nodes[0])
    kinds = [calls.astray(port) if astray else calls.ANSWERED for port in ports[1:] + ports[:1]]
    whole = halved(lab)._replace(seconds=warm_up + lab.window)
    shares = zip(shared_out(kinds, whole), ports, strict=True)
    with lab.offering([stream._replace(server=port) for stream, port in shares], None) as traffic:
        sleep_until(traffic.begin + warm_up)
        before = cluster.totals()
        sleep_until(traffic.begin + warm_up + lab.window)
        after, kib = cluster.totals(), pss_kib(cluster.nodes[-1].pids)
    run = counts(traffic.tally) | {"rate": whole.rate, "node_pss_kib": kib}
    run |= {key: (after[key] - before[key]) / (whole.rate * lab.window) for key in after}
    print(json.dumps(run), flush=True)
    return run


def bytes_per_call(lab: Lab, cluster: Cluster) -> int:
    """In Redis, for calls that stay established."""
    before = cluster.redis.figure("used_memory")
    stream = halved(lab)._replace(kind=calls.STANDING, seconds=lab.window)
    with lab.offering([stream], cluster.nodes[0].port) as traffic:
        pass
    return round((cluster.redis.figure("used_memory") - before) / traffic.tally.succeeded)


def cluster(lab: Lab) -> Result:
    with three_nodes(lab) as it:
        near, far = one_run(lab, it, astray=False), one_run(lab, it, astray=True)
        stored, idle_kib = bytes_per_call(lab, it), it.nodes[-1].idle_kib
    table = [
        ["For each call", "ACK and BYE reach the call's node", "They reach another"],
        ["CPU of the nodes", *(micro(round(run["nodes_us"])) for run in (near, far))],
        ["CPU of Redis", *(micro(round(run["redis_us"])) for run in (near, far))],
        ["Commands sent", *(f"{run['sent']:.2f}" for run in (near, far))],
        ["Commands run, with those in scripts", *(f"{run['run']:.2f}" for run in (near, far))],
        ["Bytes sent to Redis", *(f"{run['bytes']:,.0f}" for run in (near, far))],
        ["Redis's memory while it is established", f"{stored:,} bytes", ""],
        [f"An idle node with {lab.size:,} subscribers", mib(idle_kib), ""],
    ]
    targets = {
        "only requests that go astray are forwarded": near["forwarded"] == 0 < far["forwarded"],
        SOUND: is_sound(near, far),
    }
    return Result(table, targets, {"runs": [near, far], "stored_bytes": stored}, [])
