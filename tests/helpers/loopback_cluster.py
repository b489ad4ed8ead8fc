"""A Dask scheduler or worker that touches nothing but 127.0.0.1. A worker is given an address."""

import asyncio
import sys

import distributed
import distributed.utils

HOST = "127.0.0.1"


def loopback(*_, **__):
    """In place of Dask's search for the machine's outward address."""
    return HOST


async def serve(scheduler=None):
    where = {"host": HOST, "port": 0, "dashboard": False, "dashboard_address": f"{HOST}:0"}
    if scheduler:
        node = distributed.Worker(scheduler, nthreads=2, memory_limit=0, **where)
    else:
        node = distributed.Scheduler(**where)
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    distributed.utils._get_ip = loopback
    asyncio.run(serve(*sys.argv[1:]))
