"""The user's side: connect to a scheduler, hand it points and collect them."""

import asyncio
import pickle
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

import torch

from irs_torch.experiments.cluster.parcel import pack
from irs_torch.experiments.cluster.release import guarded
from irs_torch.experiments.methods import Method
from irs_torch.experiments.plugins import Plugin
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import Estimates
from irs_torch.experiments.sweeps.positions import Value
from irs_torch.solvers.compiling import declared_savings

CONNECT_SECONDS = 5
WATCH_SECONDS = 2
_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[\w:.%]+\]|[\w.-]+):(?P<port>\d{1,5})")
_ENTRY = "irs_torch.experiments.cluster.worker:measure"
_RESUME = "the finished points are saved, so run the same command to go on"


class Cluster:
    """A connection whose present workers have this release. Later ones are checked at each task."""

    def __init__(self, client: Any, address: str, tell: Callable[[str], None]) -> None:
        self._client, self._address, self._tell, self._call = client, address, tell, guarded()
        self._obstacle: str | None = None
        _check_python(client.get_versions())
        # A worker that dies meanwhile is no obstacle.
        for outcome in client.run(self._call, on_error="return").values():
            if isinstance(outcome, ValueError):
                raise outcome

    def measure(
        self,
        sweep: Sweep,
        requests: Sequence[tuple[Method, list[Value]]],
        plugins: Mapping[str, Plugin],
        device: torch.device,
    ) -> Iterator[tuple[int, list[Estimates]]]:
        """Yield each request's index and estimates, in the order in which they are finished."""
        if not requests:
            return
        workers = self._watch_workers()
        savings = (whole := declared_savings()) and whole.shared_by(workers)
        name = f"sweep-{uuid4().hex}"
        contents = pack(sweep, (method for method, _ in requests), plugins)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, it stays with the scheduler. Scattered data would die with its worker.
            parcel = self._client.submit(bytes, contents, key=name)
        places = {}
        for place, request in enumerate(requests):
            arguments = _ENTRY, name, parcel, pickle.dumps((savings, *request, device))
            places[self._client.submit(self._call, *arguments, key=f"{name}-{place}")] = place
        try:
            for future in self._as_completed(list(places)):
                estimates, told = self._result(future, requests[places[future]][0])
                for sentence in told:
                    self._tell(sentence)
                yield places.pop(future), estimates
                future.release()
        finally:
            for future in (*places, parcel):
                future.release()

    def _as_completed(self, futures: list[Any]) -> Iterator[Any]:
        finished: SimpleQueue[Any] = SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        left = len(futures)
        while left:
            try:
                yield finished.get(timeout=WATCH_SECONDS)
                left -= 1
            except Empty:
                if self._client.status != "running":
                    raise self._lost() from None
                self._watch_workers()

    def _watch_workers(self) -> int:
        """Count the workers. If none of them can take a task, say so once."""
        workers, obstacle = self._client.scheduler_info(n_workers=-1)["workers"].values(), None
        if not workers:
            obstacle = f"The cluster at {self._address} has no workers yet; waiting for one"
        elif all(worker["status"] == "paused" for worker in workers):
            obstacle = (
                f"Every worker at {self._address} is paused at its memory limit; waiting. "
                "If this lasts, restart them with a higher --memory-limit"
            )
        if obstacle and obstacle != self._obstacle:
            self._tell(obstacle)
        self._obstacle = obstacle
        return len(workers)

    def _lost(self) -> ValueError:
        return ValueError(f"the scheduler at {self._address} was lost; {_RESUME}")

    def _result(self, future: Any, method: Method) -> tuple[list[Estimates], list[str]]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            return pickle.loads(future.result())
        except KilledWorker:
            raise ValueError(
                f"several workers died while measuring {method.label}, perhaps for lack of "
                f"memory or time; {_RESUME}"
            ) from None
        except (CancelledError, CommClosedError):
            raise self._lost() from None


def _check_python(versions: dict[str, Any]) -> None:
    """The check of the release travels as bytecode, which would crash another Python."""
    workers = {f"the worker at {name}": found for name, found in versions["workers"].items()}
    for name, found in ({"the scheduler": versions["scheduler"]} | workers).items():
        if (theirs := _python_of(found)) != (ours := _python_of(versions["client"])):
            raise ValueError(
                f"{name} has Python {theirs}, but this is {ours}; use the same everywhere"
            )


def _python_of(versions: dict[str, Any]) -> str:
    return ".".join(versions["host"]["python"].split(".")[:2])


@contextmanager
def connect(address: str, tell: Callable[[str], None]) -> Iterator[Cluster]:
    """Connect to a running Dask scheduler. ``tell`` is called with sentences for the user."""
    if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match["port"]) < 2**16:
        raise ValueError(
            f"--cluster takes a scheduler's address, such as tcp://node1:8786; got {address!r:.60}"
        )
    if find_spec("distributed") is None:
        raise ValueError("--cluster needs Dask; install irs-torch[cluster]")
    from distributed import Client

    try:
        # In a thread, since a notebook's own has an event loop already.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(address)).result()
        with warnings.catch_warnings():  # Another Python gets our own refusal.
            warnings.filterwarnings("ignore", r"(?s)Mismatched versions.*\| python ")
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Another kind of server can make Dask raise anything.
        cause = error.__cause__ or error
        detail = str(cause).rpartition(">: ")[2] or f"silent for {CONNECT_SECONDS:g} s"
        if not isinstance(error, OSError | ValueError):
            detail = "what answered does not speak Dask's protocol"
        raise ValueError(
            f"no Dask scheduler answered at {address} ({detail:.100}); check that it is running, "
            "and that this is its address and not its dashboard's"
        ) from None
    try:
        yield Cluster(client, address, tell)
    finally:
        client.close()


async def _greet(address: str) -> None:
    """Dask's client would wait for ever at a port that accepts a connection and says nothing."""
    from distributed import Security, rpc

    options = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS + 0.5):
        async with rpc(address, timeout=CONNECT_SECONDS, connection_args=options) as peer:
            if (kind := (await peer.identity())["type"]) != "Scheduler":
                raise ValueError(f"it is a {kind}")
