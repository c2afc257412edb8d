"""The rule that judges a node's records, without a database."""

import copy
import random
from collections import Counter

import pytest

from tamperline.scans import findings, history
from tamperline.scans.continuity import DAY, PATIENCE, Judgement, Sent
from tamperline.scans.line import Line, Pin
from tamperline.scans.scope import Policies
from tamperline.watching import config
from tamperline.watching.record import Policy
from tests.support.scans import SETUP, Scanner, state, watching

HOUR = 3600
IMAGE = SETUP._replace(root="/mnt/image")
LIVE = SETUP._replace(interval_seconds=DAY, is_live=True)
FALLEN_BACK = SETUP._replace(interval_seconds=900, fallback="no fanotify")
NOT_LIVE = "not reporting changes as they happen"


class Service:
    """Every inventory has arrived, and its id is its name."""

    def __init__(self):
        self.now = 1_800_000_000
        self.line, self.setups, self.policies = Line("line", self.now), {}, Policies()
        self.raised, self.scans, self.comparisons = [], [], 0

    def take(self, scanner, *, is_answered=True, age=0):
        self.setups |= {each.setup: setup for each, setup in scanner.waiting}
        judgement = Judgement(
            self.line, self.now, self.policies, self.setups.get, lambda names: Pin(names[0], "", "") if names else None
        )
        judgement.take([Sent(*each, age) for each in scanner.waiting])
        self.raised += judgement.raised.values()
        self.scans += judgement.scans
        if is_answered:
            scanner.waiting = ()

    def scan(self, scanner, *, after=HOUR, obeys=True, **changes):
        """As the agent does it. A changed state gets an inventory."""
        self.now += after
        scanner.record(**changes | ({"inventory": changes["ended"]} if "ended" in changes else {}))
        self.take(scanner)
        if obeys and self.line.pin and self.line.tip.id == scanner.last.id:
            self.comparisons += 1
            scanner.record(compared_with=self.line.pin.inventory_id)
            self.take(scanner)

    @property
    def verdicts(self):
        return [each.verdict for each in self.raised]


@pytest.fixture
def service():
    return Service()


@pytest.fixture
def host(service):
    service.scan(scanner := Scanner(), ended=state("sound"))
    return scanner


def clone_of(scanner, **changes):
    clone = copy.copy(scanner)
    vars(clone).update(changes)
    return clone


def live_honestly(service, host, dice, steps):
    """Changes, outages, lost answers, late twins, full disks, idle snapshots, moves and side scans."""
    sides, made = (
        [Scanner(setup=IMAGE, baseline="image"), Scanner(setup=SETUP._replace(local=watching("/srv")), baseline="srv")],
        0,
    )
    for _ in range(steps):
        service.now += HOUR * (dice.randint(24, 400) if dice.random() < 0.03 else 1)  # or it was switched off
        is_cut_off = bool(host.waiting) and len(host.waiting) < 30 and dice.random() < 0.7
        for side in sides * dice.randint(0, 2):
            side.machine, made = host.machine, made + 1
            side.record()
            if not (is_cut_off or host.waiting):
                service.take(side)
        saved, event = host.last, dice.random()
        host.record(**{"ended": state(str(event)), "inventory": str(event)} if event < 0.2 else {})
        made += 1
        if not is_cut_off and not 0.2 < event < 0.3:
            twin = copy.copy(host)
            service.take(host, is_answered=not 0.3 < event < 0.4)
            if 0.4 < event < 0.5:
                service.take(twin)
            elif 0.5 < event < 0.6 and len(twin.waiting) == 1:
                host.last = saved  # it could not be saved, or the machine went back to a snapshot with the same files
            elif 0.6 < event < 0.62 and not any(each.waiting for each in sides):
                host.machine = str(event)
                service.scan(host, after=0)
                made += 1
    for each in (host, *sides):
        service.take(each)
    return made


@pytest.mark.parametrize("seed", range(8))
def test_an_honest_host_raises_nothing_and_each_of_its_scans_is_recorded_once(service, host, seed):
    made = live_honestly(service, host, random.Random(seed), 80)
    assert service.raised == []
    assert len(service.scans) == made + 1
    assert service.line.tip.ended == host.last.ended


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("how", ["deleted or replaced", "rolled back or replaced", "edited or damaged"])
def test_a_break_is_found_whatever_came_before_and_pins_the_last_sound_state(service, host, how, seed):
    live_honestly(service, host, random.Random(seed), 30)
    service.scan(host)
    old = copy.copy(host)
    service.scan(host, ended=state("last sound"))
    host = {"del": Scanner(machine=host.machine), "rol": old, "edi": host}[how[:3]]
    service.scan(host, obeys=False, ended=state("hidden"), **{"began": state("hidden")} if how[0] == "e" else {})
    assert service.verdicts == [findings.BROKEN]
    assert service.raised[0].words.startswith(f"the baseline was {how} after the scan of 20")
    assert service.line.pin.inventory_id == state("last sound")


def test_a_second_break_is_told_and_keeps_the_first_pin(service, host):
    for name in ("one", "two"):
        service.scan(Scanner(), obeys=False, ended=state(name))
    assert service.verdicts == [findings.BROKEN] * 2
    assert service.line.pin.inventory_id == state("sound")


@pytest.mark.parametrize("resends", [False, True])
def test_a_comparison_that_is_never_done_is_told_once_a_day(service, host, resends):
    service.scan(fresh := Scanner(), obeys=False)
    first = fresh.last
    for _ in range(36):
        fresh.waiting = ((first, SETUP),) * resends
        service.scan(fresh, obeys=False, compared_with="another")
    assert service.verdicts == [findings.BROKEN, *[findings.NOT_COMPARED] * 2]


def test_lost_answers_do_not_count_as_disobedience(service, host):
    fresh = Scanner()
    for _ in range(5):
        service.now += HOUR
        fresh.record()
        service.take(fresh, is_answered=False)
    service.scan(fresh)
    assert (service.verdicts, service.line.pin) == ([findings.BROKEN], None)


@pytest.mark.parametrize("count", [2, 100])
@pytest.mark.parametrize("machines", ["own", "alike"])
@pytest.mark.parametrize("files", ["own", "alike"])
def test_clones_are_told_once_a_day_and_do_not_take_turns_at_comparing(service, host, count, machines, files):
    clones = [clone_of(host, machine=str(each) if machines == "own" else host.machine) for each in range(count)]
    dice, hours = random.Random(count), 30 if count == 2 else 5
    for hour in range(hours):
        if hour == 2:
            assert findings.SHARED_KEY in service.verdicts
            settled = service.comparisons
        for clone in dice.sample(clones, count):
            changes = {"ended": state(str(id(clone)))} if files == "own" and not hour else {}
            service.scan(clone, after=HOUR // count, **changes)
    told = Counter(service.verdicts)
    assert told.pop(findings.SHARED_KEY) == 1 + hours // 24
    assert told.total() == told[findings.BROKEN] == service.comparisons == settled <= 3


def test_a_copy_on_another_machine_cannot_keep_the_line_from_the_original(service, host):
    thief = clone_of(host, machine="other")
    for each in (thief, thief, host, thief):
        service.scan(each, after=600)
    assert (service.verdicts, service.line.tip.id) == ([findings.SHARED_KEY], host.last.id)


def test_a_trial_with_a_copy_of_the_baseline_raises_nothing(service, host):
    service.scan(clone_of(host, baseline="copy"), ended=state("changed"))
    service.scan(host, ended=state("changed"))
    assert (service.raised, service.line.tip.id) == ([], host.last.id)


@pytest.mark.parametrize(("other", "first"), [({"baseline": "b"}, []), ({"machine": "m"}, [findings.SHARED_KEY])])
def test_pointing_the_scans_at_a_fresh_baseline_hides_no_change(service, host, other, first):
    fresh = Scanner(**other)
    for _ in range(PATIENCE):
        service.scan(fresh, ended=state("hidden"))
    assert (service.verdicts, service.line.tip.id) == (first, host.last.id)
    service.scan(fresh, obeys=False)
    assert service.verdicts == [*first, findings.BROKEN]
    assert service.line.pin.inventory_id == state("sound")


def test_an_image_that_reports_first_yields_to_the_host(service):
    image, host = Scanner(setup=IMAGE, baseline="image"), Scanner()
    for each in (image, host, image, host):
        service.scan(each, after=HOUR // 2)
    assert [each.outcome for each in service.scans] == ["first", "first", "side", "continued"]
    assert service.raised == []


@pytest.mark.parametrize("has_changed", [False, True])
def test_a_host_that_is_ahead_of_the_service_compares_if_its_state_differs(service, host, has_changed):
    backup = copy.deepcopy(service.line)
    service.scan(host, **{"ended": state("lost")} if has_changed else {})
    service.line = backup
    service.scan(host)
    service.scan(host)
    assert (service.verdicts, service.comparisons) == ([findings.AHEAD], has_changed)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"local": watching("/etc", "/usr", exclude=["/etc/sudoers.d"])}, "now excluding /etc/sudoers.d"),
        ({"local": watching("/etc")}, "no longer watching /usr"),
        ({"root": "/mnt"}, "now scanning under /mnt, not /"),
        ({"interval_seconds": 3601}, "now scanning every 1h1s, not every 1h"),
        ({"interval_seconds": None}, "now scanning at no set interval, not every 1h"),
        ({"local": watching("/"), "interval_seconds": 60}, None),
        ({"local": watching(), "policy": watching("/etc", "/usr"), "policy_version": 1}, None),
    ],
)
def test_a_narrowing_is_told_once_even_if_it_was_undone_while_cut_off(service, host, changes, words):
    host.setup = SETUP._replace(**changes)
    host.record()
    host.setup = SETUP if words else host.setup
    service.scan(host)
    service.scan(host)
    assert [each.words for each in service.raised] == ([f"the host watches less: {words}"] if words else [])


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (SETUP, LIVE, None),
        (SETUP, FALLEN_BACK, None),
        (FALLEN_BACK, LIVE, None),
        (LIVE, SETUP, f"now scanning every 1h, {NOT_LIVE}"),
        (LIVE, FALLEN_BACK, f"now scanning every 15m, {NOT_LIVE} (no fanotify)"),
        (LIVE, LIVE._replace(interval_seconds=2 * DAY), "now scanning every 2d, not every 1d"),
        (SETUP, LIVE._replace(interval_seconds=2 * DAY), "now scanning every 2d, not every 1h"),
    ],
)
def test_a_live_watch_may_scan_daily_and_to_give_it_up_is_a_narrowing(service, before, after, words):
    service.scan(host := Scanner(setup=before))
    host.setup = after
    service.scan(host)
    assert [each.words for each in service.raised] == ([f"the host watches less: {words}"] if words else [])


@pytest.mark.parametrize(
    ("other", "verdicts"),
    [
        (LIVE, [findings.BROKEN]),
        (FALLEN_BACK, [findings.BROKEN, findings.NARROWED]),
        (SETUP, []),
        (LIVE._replace(root="/mnt/image"), []),
    ],
)
def test_a_watch_that_is_pointed_at_another_baseline_is_told_at_once(service, other, verdicts):
    service.scan(Scanner(setup=LIVE), ended=state("known"))
    service.scan(Scanner(setup=other, baseline="elsewhere"))
    assert (service.verdicts, service.comparisons) == (verdicts, bool(verdicts))


@pytest.mark.parametrize(
    ("version", "sealed", "is_explained"), [(3, 3, True), (3, 0, False), (2, 2, False), (1, 1, False)]
)
def test_only_a_later_sealed_policy_explains_a_narrowing(service, version, sealed, is_explained):
    service.scan(host := Scanner(setup=SETUP._replace(policy_version=2, policy=watching("/opt", "/srv"))))
    service.policies, host.setup = (
        Policies(None, sealed),
        SETUP._replace(policy_version=version, policy=watching("/opt")),
    )
    service.scan(host)
    assert service.verdicts == [findings.NARROWED] * (not is_explained)


def test_a_new_policy_does_not_cover_for_a_local_narrowing(service, host):
    service.policies = Policies(None, 1)
    host.setup = SETUP._replace(policy_version=1, policy=watching("/opt"), local=watching("/usr"))
    service.scan(host)
    assert service.raised[0].words == "the host watches less: no longer watching /etc"


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_release_may_narrow_the_starting_policy_and_a_host_may_not(service, is_ours):
    service.scan(host := Scanner(setup=SETUP._replace(policy=watching("/earlier"))))
    host.setup = SETUP._replace(policy=config.starting() if is_ours else watching("/usr"))
    service.scan(host)
    assert service.verdicts == [findings.NARROWED] * (not is_ours)


def test_a_host_that_goes_on_watching_less_than_its_policy_is_told(service, host):
    service.policies = Policies(Policy(1, watching("/etc", "/srv")))
    for expected in ([], [], ["the host goes on watching less than the policy: no longer watching /srv"]):
        service.scan(host)
        assert [each.words for each in service.raised] == expected


def test_a_host_that_watches_no_file_is_told_once(service):
    host = Scanner()
    for files in (0, 0, 1):
        service.scan(host, files=files)
    assert service.verdicts == [findings.NO_FILES]


def test_harmless_losses_cannot_crowd_out_a_sensitive_one():
    words = findings.listing(
        "less", [*(f"now excluding /a/{each}" for each in range(99)), "now excluding /etc/sudoers.d"]
    )
    assert words.startswith("less: now excluding /etc/sudoers.d; now excluding /a/0;")
    assert words.endswith(f"; and {100 - words.count('excluding')} more")
    assert len(words) <= 256


def test_a_record_has_its_own_time_but_none_after_its_arrival_or_before_the_last(service, host):
    began = service.now
    service.now += 3 * DAY
    for age in (9 * DAY, 2 * DAY, -DAY):
        host.record()
        service.take(host, age=age)
    assert [each.at - began for each in service.scans[1:]] == [0, DAY, 3 * DAY]


def test_any_day_reads_back_as_it_was():
    dice, digests = random.Random(0), [state("a"), state("b"), "0" * 64]
    for _ in range(20):
        at, day = 1_800_000_000, []
        for _ in range(20):
            at += dice.choice([-5, 0, 1, 32767, 32768])
            counts = dice.choices([0, history.MAX_COUNT], k=3)
            other = history.Scan(
                at, dice.randint(1, 2), dice.choice(history.OUTCOMES), *counts, *dice.choices(digests, k=3)
            )
            day.append(day[-1]._replace(at=at) if day and dice.random() < 0.5 else other)
        assert history.decode(history.encode(day)) == day


def test_a_day_of_very_many_scans_is_thinned_evenly_and_keeps_its_count_and_its_break():
    quiet = history.Scan(0, 1, "continued", 8000, 0, 1, *[state("")] * 3)
    scans = [quiet._replace(at=1_800_000_000 + 10 * each) for each in range(400)]
    scans[7] = scans[7]._replace(outcome="broken")
    day = []
    for each in scans:
        day = history.added(day, [each])
    assert history.decode(history.encode(day)) == day
    assert len(day) == history.MAX_PER_DAY
    assert sum(each.scans for each in day) == sum(each.changed for each in day) == 400
    assert max(each.scans for each in day) <= 8
    assert scans[7] in day


@pytest.mark.parametrize("globs", [["\ud800"], [f"/x{number}" for number in range(1000)]])
def test_a_watch_whose_exclusions_cannot_be_tried_counts_as_lost(service, globs):
    service.scan(
        host := Scanner(setup=SETUP._replace(local=watching(*(f"/etc/{n}" for n in range(600)), exclude=globs)))
    )
    host.setup = SETUP._replace(local=watching("/etc", exclude=globs))
    service.scan(host)

    assert service.verdicts == [findings.NARROWED]
