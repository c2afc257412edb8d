"""Checking the sources that are due, and fetching the packages that are wanted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from uuid import UUID

from tamperline.chain.actor import Actor
from tamperline.db.connection import Database
from tamperline.outbound.guard import Reach
from tamperline.packages import manifests
from tamperline.packages.sources import fetching, work_list
from tamperline.packages.sources.fetching import Answer, Build
from tamperline.packages.sources.source import Failure, Source
from tamperline.packages.sources.work_list import Outcome, Turn, Wanted
from tamperline.state_bucket import StateBucket
from tamperline.telemetry import log_failure, measure
from tamperline.times import countdown, now

# With the limits of one package, these add up to less than the function's time-out.
START_SECONDS = 20  # after which an invocation starts no further turn, and a turn no further download
INDEX_SECONDS = 60
_INDEXES_AT_ONCE, _PACKAGES_AT_ONCE = 8, 4
_GATHER_SECONDS = 3  # so that the relay judges again for several manifests at once
_UNEXPECTED = "the service could not read it; the log of its sources function says why"


@dataclass(frozen=True)
class Job:
    database: Database
    bucket: StateBucket
    reach: Reach
    actor: Actor
    announce: Callable[[], None]

    def run(self) -> None:
        seconds_left, served = countdown(START_SECONDS), set[UUID]()
        while turn := work_list.next_turn(self.database.connection(), served):
            served.add(turn.domain_id)
            try:
                self._take(turn)
            except Exception as error:  # noqa: BLE001 - so that one Domain holds up no other
                _log("could not finish a Domain's turn", error)
                work_list.give_up(self.database.connection(), turn)
            if seconds_left() <= 0:
                self.database.commits.wants_packages = True  # the next invocation sees whether there is more
                return

    def _take(self, turn: Turn) -> None:
        db, pepper, began = self.database.connection(), self.actor.pepper, now()
        sources = [
            each for each in manifests.trusted_sources(db, pepper, turn.domain_id) if each.manager == turn.manager
        ]
        records = manifests.trusted_records(db, pepper, sources, [each.id for each in turn.wanted])
        known = {id_: {each.archive.hex() for each in found} for id_, found in records.items()}
        answers, failures = self._ask(turn, sources)
        waiting = {each.id: each for each in turn.wanted}
        for outcomes in _outcomes(turn.wanted, known, answers, failures):
            work_list.settle(self.database.connection(), turn, outcomes, [s.id for s in sources], began, self.actor)
            measure("PackagesFetched", sum(len(each.manifests) for each in outcomes))
            self.announce()
            for each in outcomes:
                del waiting[each.wanted.id]
        work_list.release(self.database.connection(), waiting.values())

    def _ask(self, turn: Turn, sources: Sequence[Source]) -> tuple[list[Answer], list[str]]:
        """The answers of those that work, and why the others do not. One that is failing is asked only when due."""
        healths = work_list.healths(self.database.connection(), [each.id for each in sources])
        seconds_left = countdown(INDEX_SECONDS)
        with ThreadPoolExecutor(_INDEXES_AT_ONCE) as threads:
            asking = {
                each.id: threads.submit(
                    fetching.ask,
                    each,
                    health.keys,
                    turn.wanted,
                    is_in_doubt=health.index_id is None or health.error is not None,
                    reach=self.reach,
                    bucket=self.bucket,
                    seconds_left=seconds_left,
                )
                for each in sources
                for health in [healths[each.id]]
                if each.id in turn.due_sources or (turn.wanted and health.error is None)
            }
        db, answers = self.database.connection(), []
        errors = {id_: health.error for id_, health in healths.items() if health.error and id_ not in asking}
        for id_, future in asking.items():
            try:
                answer = future.result()
            except Exception as error:  # noqa: BLE001
                errors[id_] = _in_words(error)
                work_list.note_failure(db, id_, errors[id_])
            else:
                work_list.note_index(db, turn, id_, healths[id_], answer.index_id, answer.listing.date)
                answers.append(answer)
        return answers, [_failing(id_, error) for id_, error in sorted(errors.items())]


def _outcomes(
    wanted: Sequence[Wanted], known: Mapping[UUID, set[str]], answers: Sequence[Answer], failures: Sequence[str]
) -> Iterator[list[Outcome]]:
    """In batches, as they come. Small packages are fetched first. Those that would start too late are left out."""
    ready, downloads = [], []
    for each in wanted:
        outcome, builds = _before_download(each, known.get(each.id, set()), answers, failures)
        if builds:
            downloads.append((outcome, builds))
        else:
            ready.append(outcome)
    downloads.sort(key=lambda each: sum(build.file.size for build in each[1]))
    seconds_left = countdown(START_SECONDS)
    with ThreadPoolExecutor(_PACKAGES_AT_ONCE) as threads:
        running: dict[Future[Outcome], Outcome] = {
            threads.submit(fetching.fetch, outcome, builds, known.get(outcome.wanted.id, ())): outcome
            for outcome, builds in downloads
        }
        try:
            while running or ready:
                for future in wait(running, _GATHER_SECONDS).done:
                    before = running.pop(future)
                    error = future.exception()
                    ready.append(before._replace(reason=_in_words(error)) if error else future.result())
                if seconds_left() <= 0:
                    running = {future: each for future, each in running.items() if not future.cancel()}
                if ready:
                    yield ready
                    ready = []
        finally:
            threads.shutdown(cancel_futures=True)


def _before_download(
    wanted: Wanted, known: set[str], answers: Sequence[Answer], failures: Sequence[str]
) -> tuple[Outcome, list[Build]]:
    """What the indexes alone say of a package, and its builds that are still to be fetched."""
    package, reasons, absent_from, builds = wanted.package, list(failures), [], []
    for answer in answers:
        if files := answer.search.builds.get(package):
            builds += [Build(answer, file) for file in files.values() if file.digest not in known]
        elif error := answer.search.missing.get(package.architecture):
            reasons.append(_failing(answer.source.id, error))
        else:
            absent_from.append(answer.index_id)
    return Outcome(wanted, absent_from, is_found=bool(known), reason=next(iter(reasons), "")), builds


def _failing(source_id: UUID, error: str) -> str:
    return f"the source {source_id.hex[-8:]} is failing: {error}"


def _in_words(error: BaseException) -> str:
    if isinstance(error, Failure):
        return str(error)
    _log("could not read a source or a package", error)
    return _UNEXPECTED


def _log(message: str, error: BaseException) -> None:
    log_failure(message, error)
    measure("SourceJobErrors")
