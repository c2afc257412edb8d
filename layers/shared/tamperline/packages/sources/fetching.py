"""Asking one source, and fetching one package. This runs in threads, and so touches no database."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from hashlib import sha256
from threading import Lock
from typing import NamedTuple
from uuid import UUID

from tamperline.outbound.guard import Reach
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.reading.limits import BadPackage, PastLimit
from tamperline.packages.sources import keys
from tamperline.packages.sources.apt import AptIndex
from tamperline.packages.sources.index import Index, Search
from tamperline.packages.sources.mirror import MAX_PACKAGE_BYTES, Listed, Mirror, Timed, TooLarge
from tamperline.packages.sources.rpm import RpmIndex
from tamperline.packages.sources.source import Failure, Source
from tamperline.packages.sources.store import ALTERED
from tamperline.packages.sources.work_list import Outcome, Wanted
from tamperline.state_bucket import StateBucket
from tamperline.times import Clock, countdown, now

DOWNLOAD_SECONDS, UNPACK_SECONDS = 120, 60  # at most, for one package
_LEAST_SECONDS, _LEAST_BYTES_PER_SECOND = 20, 256 << 10
_CLOCK_SKEW = timedelta(minutes=10)
_READING = Lock()  # a package at the limits takes some 250 MB


class Answer(NamedTuple):
    """A source's, to the question which of some packages it has."""

    source: Source
    listing: Index
    index_id: UUID
    search: Search


class Build(NamedTuple):
    answer: Answer
    file: Listed


def ask(
    source: Source,
    ring: bytes,
    wanted: Sequence[Wanted],
    *,
    is_in_doubt: bool,
    reach: Reach,
    bucket: StateBucket,
    seconds_left: Clock,
) -> Answer:
    """Refreshes its index. A list is read only for packages that may be new in it, or to prove a source in doubt."""
    if sha256(ring).digest() != source.keys_digest:
        raise Failure(ALTERED)
    if seconds_left() <= 0:
        raise Failure("it was not checked, since other sources took all the time")
    # Outside the database, whose owner could otherwise let an old index in again.
    seen = bucket.get(key := f"sources/{source.id}")
    kind = AptIndex if source.type == "apt" else RpmIndex
    index: Index = kind(source, Mirror(source.url, reach), keys.valid_now(ring))
    if index.date > now() + _CLOCK_SKEW:
        raise Failure("its index is dated in the future")
    if index.date.timestamp() < seen.get("date", 0):
        raise Failure(f"its index, of {index.date:%Y-%m-%d at %H:%M} UTC, is older than one that it had before")
    if index.is_signed < seen.get("is_signed", False):
        raise Failure("its index is no longer signed")
    if (facts := {"date": index.date.timestamp(), "is_signed": index.is_signed}) != seen:
        bucket.update(key, lambda stored: {name: max(value, stored.get(name, value)) for name, value in facts.items()})
    index_id = UUID(bytes=sha256(source.id.bytes + index.text).digest()[:16])
    packages = [each.package for each in wanted if index_id not in each.absent_from]
    return Answer(
        source, index, index_id, index.search(packages, seconds_left) if packages or is_in_doubt else Search()
    )


def fetch(outcome: Outcome, builds: Sequence[Build], known: Collection[str]) -> Outcome:
    """Adds each distinct build that is not among the known archives, from the first source that delivers it."""
    seconds_left = countdown(DOWNLOAD_SECONDS + UNPACK_SECONDS)
    done, failures, new = set(known), {}, []
    for answer, file in builds:
        if file.digest in done:
            continue
        try:
            manifest = _manifest(outcome.wanted.package, answer.listing, file, seconds_left)
        except (TooLarge, PastLimit) as error:  # which is no fault of the source
            failures[file.digest] = outcome._replace(reason=str(error))
        except (Failure, BadPackage) as error:
            failures[file.digest] = outcome._replace(reason=str(error), failed_source=answer.source.id)
        else:
            if manifest.archive not in done:  # an RPM's index may name it by another kind of digest
                new.append((answer.source.id, manifest))
            done |= {file.digest, manifest.archive}
            outcome = outcome._replace(is_found=True)
    failed = next((each for digest, each in failures.items() if digest not in done), outcome)
    return failed._replace(is_found=outcome.is_found, manifests=new)


def _manifest(package: Package, index: Index, file: Listed, seconds_left: Clock) -> Manifest:
    seconds = min(_LEAST_SECONDS + file.size / _LEAST_BYTES_PER_SECOND, DOWNLOAD_SECONDS, seconds_left())
    with index.mirror.checked(file, "the package", MAX_PACKAGE_BYTES, countdown(seconds)) as stream, _READING:
        manifest = index.read(Timed(stream, "the package", seconds_left))
    if manifest.package != package:
        raise Failure("the package has another name, version or architecture than the index says")
    return manifest
