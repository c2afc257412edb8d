"""The listener's loop. It keeps the clock and the touches, and has a pass do all that could take time."""

import math
import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from tamperline.watching.record import MAX_FALLBACK
from tamperline_agent import node_key
from tamperline_agent.scan import baseline_file
from tamperline_agent.scan.names import path_of, real_path
from tamperline_agent.scan.plan import Options
from tamperline_agent.scan.session import Settings
from tamperline_agent.watch import child
from tamperline_agent.watch.agenda import RETRY_SECONDS, Agenda
from tamperline_agent.watch.backlog import Backlog
from tamperline_agent.watch.channel import Channel, Job, Looked, Notice, Order, Parting
from tamperline_agent.watch.child import Child
from tamperline_agent.watch.coverage import Coverage
from tamperline_agent.watch.inputs import Inputs
from tamperline_agent.watch.listener import Listener
from tamperline_agent.watch.passes import Pass
from tamperline_agent.watch.processes import Processes
from tamperline_client import Client, TamperlineError
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.output import warn

DEFAULT_INTERVAL = 15 * 60
_WRITE_SECONDS, _STOP_SECONDS = 0.05, 10.0
_LONGEST_WAIT = 150.0  # the clock of a wait stands still while the host sleeps
_LONGEST_PAUSE = 60.0  # after passes that have failed
_MOST_TRIES = 3  # for a touch. Then it is left to a scan, in case it is what makes them fail.


def watch(settings: Settings, options: Options, connect: Callable[[], Client]) -> int:
    """Returns the exit code."""
    child.prepare()
    with ExitStack() as stack:
        baseline_file.lock_out_watch(settings.baseline, stack)
        signals, wakeup = map(stack.enter_context, socket.socketpair())
        wakeup.setblocking(False)
        signal.set_wakeup_fd(wakeup.fileno(), warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, -1)
        for each in child.SIGNALS:
            signal.signal(each, lambda *_: None)
        return stack.enter_context(closing(_Loop(settings, options, connect))).run(signals)


class _Loop:
    def __init__(self, settings: Settings, options: Options, connect: Callable[[], Client]) -> None:
        interval = settings.interval or DEFAULT_INTERVAL
        self._settings, self._options, self._connect = settings._replace(interval=interval), options, connect
        self._agenda, self._backlog = Agenda(interval), Backlog()
        self._root = real_path(path_of(options.root or "/"))
        self._listener = Listener(processes := Processes(self._root))
        if processes.limitation:
            warn(processes.limitation)
        self._child: Child | None = None
        self._coverage: Coverage | None = None
        self._parting = Parting()
        self._key_file = node_key.host_file(settings.key_file)
        self._inputs = Inputs()
        self._fallback = ""
        self._is_marking = self._is_held_up = self._has_scanned = False
        self._failures, self._paused_until = 0, 0.0
        self._stop_at, self._code = math.inf, 0

    @property
    def _is_stopping(self) -> bool:
        return self._stop_at < math.inf

    def close(self) -> None:
        self._listener.close()
        self._inputs.close()

    def run(self, signals: socket.socket) -> int:
        while time.monotonic() < self._stop_at:
            self._check_inputs()
            self._give_orders()
            if self._is_stopping and not self._child:
                break
            ready = self._wait(signals)
            for number in signals.recv(64) if signals.fileno() in ready else ():
                self._obey(number)
            if self._child and (self._child.channel.fileno() in ready or self._child.channel.has_unsent):
                self._hear(self._child)
            self._listen()
        if self._child:
            self._child.kill()
        return self._code

    def _wait(self, signals: socket.socket) -> set[int]:
        now, channels = time.monotonic(), [self._child.channel] if self._child else []
        work_at = min(self._backlog.due_at, math.inf if self._is_stopping else now + self._agenda.seconds_left)
        until = min(max(work_at, self._paused_until), self._inputs.due_at, self._stop_at, self._listener.due_at)
        until = min(until, now + (_WRITE_SECONDS if any(each.has_unsent for each in channels) else _LONGEST_WAIT))
        return self._listener.step([signals.fileno(), *(each.fileno() for each in channels)], until)

    def _obey(self, signal_number: int) -> None:
        if signal_number == signal.SIGIO:
            self._inputs.check_soon()
        elif signal_number == signal.SIGHUP:
            self._agenda.plan(Job.SCAN)
        else:
            self._stop(0)

    def _stop(self, code: int) -> None:
        """All that has been touched until now still gets its look."""
        if self._is_stopping:
            return
        self._stop_at, self._code, self._paused_until = time.monotonic() + _STOP_SECONDS, code, 0.0
        self._listener.step(until=0)
        self._backlog.end()
        for touch in self._listener.take_all():
            self._backlog.add(touch)
        if self._child:
            self._child.channel.send(Order(self._backlog.lend(), (), self._fallback, is_last=True))

    def _listen(self) -> None:
        listener = self._listener
        touches = listener.take() if time.monotonic() >= listener.due_at else []
        if self._is_stopping:
            return
        refused = [each for each in touches if not self._backlog.add(each)]
        if listener.take_loss() or refused:
            warn("more has changed at once than could be followed, so a full scan is due")
            self._agenda.scan_soon()
        for note in listener.take_notes():
            warn(note)
        if listener.is_ready and (fallback := (listener.fallback or "")[:MAX_FALLBACK]) != self._fallback:
            self._fallback = fallback
            warn(f"WARNING: falling back to a scan at each interval: {fallback}" if fallback else "watching live again")
            if self._has_scanned:  # or else the first scan puts it on record
                self._agenda.scan_soon()

    def _check_inputs(self) -> None:
        if time.monotonic() < self._inputs.due_at:
            return
        config = self._coverage and self._coverage.survey.plan.memory.config
        name, baseline = config.file if config else self._options.config, self._settings.baseline
        config_file = path_of(name) if name else None
        self._inputs.begin_check(filter(None, (baseline, config_file, self._key_file)))
        if not (self._child or self._failures) and self._parting.stamp != baseline_file.stamp(baseline):
            self._agenda.plan(Job.CHECK)  # a pass that is running looks after the baseline itself
        if config_file and self._inputs.has_changed(config_file):
            self._agenda.plan(Job.SCAN, 1.0)  # it may be half written
        self._take_up_a_new_key()

    def _take_up_a_new_key(self) -> bool:
        if not (self._key_file and self._inputs.has_changed(self._key_file)):
            return False
        try:
            self._settings = self._settings._replace(api=self._connect())
        except (CommandError, TamperlineError, OSError) as error:
            warn(f"going on with the last key: {explain(error)}")
            return False
        self._agenda.plan(Job.SCAN)
        if self._child:
            self._child.kill()
        return True

    def _give_orders(self) -> None:
        if time.monotonic() < self._paused_until:
            return
        is_last = self._is_stopping
        is_marked = self._is_marking and self._listener.is_ready
        order = Order(self._backlog.lend(), [] if is_last else self._agenda.take(), self._fallback, is_marked, is_last)
        self._is_marking &= not is_marked
        if not self._child and (order.touches or order.jobs):
            with suppress(OSError):  # no process can be had
                self._child = Child(self._pass)
            if not self._child:
                self._end_pass(-signal.SIGKILL)
        if self._child and (order.touches or order.jobs or is_marked):
            self._child.channel.send(order)

    def _pass(self, channel: Channel) -> None:
        self.close()
        work = Pass(channel, self._settings, self._options, self._coverage, is_held_up=self._is_held_up)
        work.run(self._parting.checksum)

    def _hear(self, current: Child) -> None:
        for message in current.channel.receive():
            match message:
                case Coverage():
                    self._cover(message)
                case Looked():
                    self._listener.note_reported(message.reported)
                    if not self._backlog.settle(message):
                        self._agenda.scan_soon()
                case Job():
                    self._finish(message)
                case Notice():
                    self._note(message)
                case Parting():
                    self._parting = message
        if current.channel.is_closed:
            self._child = None
            self._end_pass(current.wait())

    def _cover(self, coverage: Coverage) -> None:
        if coverage.root != self._root:  # the baseline remembers it, and the accounts are that tree's
            self._listener.close()
            self._root, self._listener = coverage.root, Listener(Processes(coverage.root))
        self._coverage, self._is_marking = coverage, True
        self._listener.watch(coverage.root, coverage.scopes(), coverage.own_files)

    def _finish(self, job: Job) -> None:
        self._agenda.finish(job, is_live=not self._fallback)
        if job is Job.SCAN:
            self._backlog.release()
            if not (self._has_scanned or self._fallback):
                warn("watching live")
            self._has_scanned = True

    def _note(self, notice: Notice) -> None:
        match notice:
            case Notice.SCAN_BEGINS:
                self._agenda.begin_scan()
            case Notice.SCAN_SOON:
                self._agenda.scan_soon()
            case Notice.HELD_UP:
                self._is_held_up = True
                self._agenda.plan(Job.CALL, RETRY_SECONDS)
            case Notice.DELIVERED:
                self._is_held_up = False
            case Notice.KEY_IN_DOUBT:
                self._agenda.plan(Job.CALL)
            case Notice.KEY_REFUSED if not self._take_up_a_new_key():
                self._stop(Exit.NOT_SIGNED_IN)

    def _end_pass(self, code: int) -> None:
        self._failures, self._is_marking = self._failures + 1 if code else 0, False
        self._inputs.check_soon()
        self._agenda.recall()
        self._backlog.recall(give_up=self._failures >= _MOST_TRIES)
        child.release_memory()
        if not code:
            return
        self._parting, self._is_held_up = Parting(), True
        if code > 0 and not self._has_scanned:
            self._stop(code)
        elif not self._is_stopping:
            seconds = min(2.0 ** min(self._failures - 1, 6), _LONGEST_PAUSE)
            warn(f"the watch's work was cut short; it goes on in {seconds:.0f} s, with a full scan")
            self._paused_until = time.monotonic() + seconds
            self._agenda.plan(Job.SCAN)
