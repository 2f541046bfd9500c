"""Toy orders on a real Ray that declares four CPUs and two GPUs. One script runs them all."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.cluster

SCRIPT = """
import json, os, time
import infra
import psutil, ray
from infra.orders import Abort
from infra.ray_session import Cluster, ray_session
from infra.resources import Request
from infra.tuning import Needs, run_orders


class Failed(Abort):
    pass


class Orders:
    def __init__(self, *orders, one_at_a_time=False):
        self.waiting, self.running, self.results, self.one_at_a_time = list(orders), 0, [], one_at_a_time

    def next_order(self, slots):
        if not self.waiting or (self.one_at_a_time and self.running):
            return None
        self.running += 1
        return self.waiting.pop(0)

    def orders_left(self):
        return len(self.waiting)

    def on_result(self, order, result):
        self.results.append("failed" if isinstance(result, Failed) else result)
        return not isinstance(result, Failed)

    def on_end(self, order, lost):
        self.running -= 1


def groups(state):
    return sum(group["state"] == state for group in ray.util.placement_group_table().values())


def describe(context, order, request):
    yield {"pid": os.getpid(), "visible": os.environ.get("CUDA_VISIBLE_DEVICES"), "share": len(ray.get_gpu_ids())}


def as_rank(context, order, request):
    import torch.distributed as dist
    from infra import ray_train

    if not dist.is_initialized():
        ray_train.join_process_group("cpu", 3600)
    if order == "fail":
        dist.destroy_process_group = lambda: time.sleep(3600)  # As under NCCL, while another rank is in a collective.
        if dist.get_rank() == 1:
            yield Failed()
        time.sleep(3600)
    listening = [link.laddr.ip for link in psutil.Process().net_connections() if link.status == "LISTEN"]
    ranks = [next(describe(context, order, request)) | {"own": request.gpu_index, "listening": listening}] * 2
    dist.all_gather_object(ranks, ranks[0])
    yield ranks


class TooLarge(Orders):
    def orders_left(self):
        self.results.append(groups("PENDING"))
        if len(self.results) == 3:
            raise RuntimeError
        return super().orders_left()


seen = {}
with ray_session(None) as cluster:
    requests = {"network": Request(1, 1), "linear": Request(1, 0)}
    source = Orders("network", "linear", "network", "linear", one_at_a_time=True)
    run_orders(cluster, source, describe, None, Needs(requests["network"], requests.get))
    seen["mixed"] = source.results

    source, large = TooLarge(*"abcdefgh"), Request(64, 0)
    try:
        run_orders(Cluster(embedded=False), source, describe, None, Needs(large, lambda order: large))
    except RuntimeError:
        seen["pending"] = [source.results[-1], groups("PENDING")]

    source, pair = Orders("first", "second", "fail"), Request(1, 1, devices=2)
    run_orders(cluster, source, as_rank, None, Needs(pair, lambda order: pair))
    seen["ranks"], seen["reserved"] = source.results, groups("CREATED")
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    variables = os.environ | {"RAY_OVERRIDE_RESOURCES": '{"CPU": 4, "GPU": 2}', "CUDA_VISIBLE_DEVICES": "4,5"}
    command, folder = [sys.executable, "-c", SCRIPT], tmp_path_factory.mktemp("orders")
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_an_order_for_the_cpu_neither_holds_nor_sees_a_gpu(seen):
    assert [(order["share"], len(order["visible"])) for order in seen["mixed"]] == [(1, 1), (0, 0)] * 2


def test_alternating_requests_reuse_their_workers(seen):
    assert seen["mixed"][:2] == seen["mixed"][2:]


def test_an_autoscaler_sees_every_order_at_once_and_none_after_the_run(seen):
    assert seen["pending"] == [8, 0]


def test_each_rank_sees_the_gpus_of_its_node_s_ranks_and_knows_its_own(seen):
    assert [(rank["visible"], rank["own"]) for rank in seen["ranks"][0]] == [("4,5", 0), ("4,5", 1)]


def test_ranks_on_one_machine_listen_only_on_loopback(seen):
    addresses = {address for rank in seen["ranks"][0] for address in rank["listening"]}
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_ranks_stay_for_the_next_order(seen):
    first, second = ([rank["pid"] for rank in ranks] for ranks in seen["ranks"][:2])
    assert first == second


def test_one_rank_s_failure_is_reported_and_frees_the_gpus_though_the_other_rank_hangs(seen):
    assert (seen["ranks"][2:], seen["reserved"]) == (["failed"], 0)
