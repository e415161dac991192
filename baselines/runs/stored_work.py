"""The one runner of stored parallel work: methods on links, each call timed, scored, and kept as it finishes."""

import contextlib
import dataclasses
import functools
import logging
import os
import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from baselines.runs import user_code
from baselines.runs.parallel import run_tasks
from baselines.runs.store import Store, digest, to_json

# Links for each call of a method that takes batches. It is fixed, so that no result depends on the number of workers.
BATCH = 256
# A method that calls sys.exit has failed; it has not ended the run.
_FAILURES = (Exception, SystemExit)

Fields = dict[str, Any]  # what a method achieved on one link, or an `error`
Progress = Callable[[int, int], None]

logger = logging.getLogger("ma_env")


class Scorer(Protocol):
    """How methods are called and scored. It is a dataclass, whose fields are all that stored work depends on."""

    def takes_batches(self, method: Any) -> bool: ...

    def warm_up_link(self, link: Any) -> Any: ...

    def unsampled(self) -> "Scorer": ...

    def solve(self, method: Any, links: list[Any], batched: bool) -> list[Any]: ...

    def score(self, link: Any, answer: Any) -> Fields: ...


class NamedMethod:
    """A method under its name. Each process that receives it unpacks it once, and warms it up once."""

    def __init__(self, name: str, method: Any = None, is_baseline: bool = False) -> None:
        self.name, self.is_baseline, self.warm = name, is_baseline, False
        self._method = method
        self._packed = b""
        self._token = uuid.uuid4().hex

    def pack(self) -> None:
        """Make it ready to be sent to other processes, as the method is now."""
        try:
            self._packed = user_code.pack(self._method)
        except Exception as error:
            raise TypeError(f"method {self.name!r} cannot be sent to other processes: {error}") from error

    @property
    def method(self) -> Any:
        if self._method is None:
            self._method = pickle.loads(self._packed)
        return self._method

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.name, self._packed, self._token)


@functools.lru_cache(maxsize=16)
def _received(name: str, packed: bytes, token: str) -> NamedMethod:
    named = NamedMethod(name)
    named._packed, named._token = packed, token
    return named


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """A method, and the channels or routes on which `scorer` runs it."""

    named: NamedMethod
    scorer: Scorer
    links: list[Any]

    def parts(self) -> list["Task"]:
        """The same work in pieces of one call: a link each, or a batch."""
        size = BATCH if self.scorer.takes_batches(self.named.method) else 1
        return [Task(self.named, self.scorer, self.links[i : i + size]) for i in range(0, len(self.links), size)]

    @functools.cached_property
    def key(self) -> str:
        return digest([(link.fingerprint, link.name) for link in self.links])


def run_stored(
    tasks: Sequence[Task],
    jobs: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> list[list[Fields]]:
    """For each task, the fields of each of its links. The other arguments are those of `baselines.compare`."""
    parts = {task: task.parts() for task in tasks}
    fingerprints = {}
    for named in dict.fromkeys(task.named for task in tasks):  # before any call can change a method's state
        if jobs != 1 or scheduler is not None:
            named.pack()
        if store is not None:
            fingerprints[named] = user_code.fingerprint(named.method)

    stores: dict[Task, Store] = {}
    if store is not None:
        for task, own in parts.items():
            settings = [task.named.name, fingerprints[task.named], type(task.scorer).__name__, task.scorer]
            stores |= dict.fromkeys(own, _checked(Store(store, settings), own))
    results = {
        part: [fields | {"resumed": True} for fields in kept[part.key]]
        for part, kept in stores.items()
        if part.key in kept
    }
    done, total = sum(map(len, results.values())), sum(len(task.links) for task in tasks)
    if done:
        logger.info("Resuming: %d of %d results come from an earlier run.", done, total)
    progress = progress or (lambda done, total: None)
    progress(done, total)

    waiting = [part for own in parts.values() for part in own if part not in results]
    for position, result in run_tasks(_run, waiting, jobs, scheduler):
        part = waiting[position]
        results[part] = result
        if stores and not any("error" in fields for fields in result):  # a failure may pass, so it is tried again
            stores[part][part.key] = result
        done += len(result)
        progress(done, total)
    return [[fields for part in parts[task] for fields in results[part]] for task in tasks]


def _checked(store: Store, parts: list[Task]) -> Store:
    """No hash sees a file that a method reads as it runs. So its warm-up repeats a stored part, and must agree."""

    def layouts(result: list[Fields]) -> str:
        return to_json([(fields.get("tx"), fields.get("rx")) for fields in result])

    stored = next((part for part in parts if part.key in store), None)
    if stored is not None and not stored.named.is_baseline:
        stored.named.warm = True
        ((_, again),) = run_tasks(_run, [Task(stored.named, stored.scorer.unsampled(), stored.links)])
        if layouts(again) != layouts(store[stored.key]):
            logger.warning(
                "%s no longer gives the answer that is stored for it, so it starts again.", stored.named.name
            )
            store.clear()
    return store


def _run(task: Task) -> list[Fields]:
    batched = task.scorer.takes_batches(task.named.method)
    if not task.named.warm:
        task.named.warm = True
        with contextlib.suppress(*_FAILURES):  # a failure shows again in the timed call
            task.scorer.solve(task.named.method, [task.scorer.warm_up_link(task.links[0])], batched)
    return _call(task, task.links, batched)


def _call(task: Task, links: list[Any], batched: bool) -> list[Fields]:
    try:
        start = time.perf_counter()
        answers = task.scorer.solve(task.named.method, links, batched)
        timing = {"seconds": (time.perf_counter() - start) / len(links), "batched": batched}
    except _FAILURES as error:
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        if not batched:
            return [{"error": f"raised {cause}"}]
        # One bad link spoils a batch. Single calls tell which one it is, and keep the others.
        return [_call(task, [link], batched=False)[0] | {"batch_error": cause} for link in links]
    return [timing | task.scorer.score(*pair) for pair in zip(links, answers, strict=True)]
