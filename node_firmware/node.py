"""A node's life: sleep until the next job, do it, and again.

| job | when |
| --- | --- |
| work | in each round in which the schedule has it sense or send, in touch or not |
| sync | at each sync, until finding one would take more listening than a search |
| advertise | before it has been silent for a minute, while a neighbour may be searching |
| search | with growing pauses, while it has no time or has missed several syncs |

Deep sleep restarts the program, which then finds the same job due. A job is recorded in RTC memory before it
starts, so one that crashes is skipped and not repeated.
"""

import time

import machine
from micropython import const

from . import heap, records, schedule, sensors, slots, trial
from .frames import ADVERT, EVERYONE, Frame
from .offers import SILENT
from .settings import Settings
from .state import NO_SENSOR, State
from .timing import (
    ADVERT_INTERVAL_MS,
    ALL_ADVERTISE,
    BOOT_MARGIN_MS,
    BOOT_PAUSE_MS,
    LONGEST_SEARCH_MS,
    LOST_AFTER_SYNCS,
    SEARCH_MS,
    first_half_ms,
)

_WORK, _SYNC, _ADVERTISE, _SEARCH = 0, 1, 2, 3

_WATCHDOG_MARGIN_MS = const(5000)
_LOADING_MS = const(500)
_LOG_WRITE_MS = const(100)
_LONGEST_REPEAT_S = const(86_400)
_HUNG_MS = const(86_400_000)  # how long a hung sensor is skipped
_CRASH_PAUSE_MS = const(500)  # doubled for each crash in a row
_CRASHES_TO_FORGET = const(3)
_FREE_STARTS = const(2)  # Whoever installs a node may well switch it off and on again.
_BROWN_OUT_PAUSE_MS = const(30_000)
_BROWN_OUT_DOUBLINGS = const(7)  # to about an hour
_BLINK_MS = const(100)
_LONG_ROUND_MS = const(120_000)
# New firmware starts this long before a sync. If it crashes at once, the old one is back in time for that sync.
_TRIAL_LEAD_MS = const(8000)
_UNPACKING_MS = const(30_000)  # at most


class Node:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._state = State(settings)
        self._duty: schedule.Duty | None = None
        self._code_loaded_for = -1  # _SYNC or _WORK, once this boot has loaded the code of syncs or of drivers
        self._can_work = True  # until the code of slots has made room for a sync

    def run(self) -> None:
        self._wake()
        try:
            while True:
                self._step()
        except Exception as error:
            if trial.current():
                raise  # to the loader
            print("restarting after", repr(error))
            state = self._state
            state.note_restart(repr(error))
            state.sensor = NO_SENSOR
            state.crashes = min(state.crashes + 1, 9)
            if state.crashes > _CRASHES_TO_FORGET:  # the schedule may be the cause, and the next sync brings it again
                state.schedule, state.schedule_check = b"", 0
            self._deep_sleep(_CRASH_PAUSE_MS << state.crashes)

    def _wake(self) -> None:
        state, cause = self._state, machine.reset_cause()
        if cause == machine.DEEPSLEEP_RESET and not state.is_cold:
            state.boot_ms = min(max((time.time_ns() // 1000 - state.battery.counted_us) // 1000, 0), 0xFFFF)
            if trial.current():  # The pins may be others than before.
                sensors.power_down(self._settings.sensors)
            return
        sensors.power_down(self._settings.sensors)
        failed_starts = state.memory.number("starts") if state.is_cold else 0
        if rollback_cause := trial.take_rollback_cause():
            state.note_restart(rollback_cause)
            state.offer, state.update_job = b"", trial.NO_JOB if state.is_cold else trial.TAKE_PINS_BACK
            state.hung = state.hung_syncs = 0  # Its bits stood for the other copy's sensors.
        elif state.is_cold:
            state.note_restart("brown-out" if failed_starts >= _FREE_STARTS else "power-on")
        elif cause == machine.WDT_RESET and state.sensor != NO_SENSOR:
            state.note_restart("watchdog: sensor %d hung" % (state.sensor + 1))
            state.hung = (state.hung if state.hung_syncs else 0) | 1 << state.sensor
            state.hung_syncs = min(_HUNG_MS // max(state.layout.sync_rounds * state.layout.round_ms, 1), 72)
        else:
            state.note_restart("watchdog" if cause == machine.WDT_RESET else "reset")
        if state.sensor != NO_SENSOR:
            state.sensor = NO_SENSOR
            state.save()  # Otherwise a later watchdog reset would be blamed on this sensor.
        time.sleep_ms(BOOT_PAUSE_MS)
        if state.is_cold:
            heap.keep_tidy()
            from . import repair

            state.log.newest_s = repair.newest_s(state.log, state.radio.address)
            self._back_off(failed_starts)

    def _back_off(self, failed_starts: int) -> None:
        """A weak cell resets the board at each start of the radio, which looks like power-on and wipes RTC memory.

        So each start is counted in flash as failed until a search has got through, and failures earn growing pauses.
        """
        self._state.memory.save_number("starts", min(failed_starts + 1, _FREE_STARTS + _BROWN_OUT_DOUBLINGS))
        if failed_starts >= _FREE_STARTS:
            self._deep_sleep(_BROWN_OUT_PAUSE_MS << failed_starts - _FREE_STARTS)

    def _step(self) -> None:
        state = self._state
        if state.offer or state.update_job > trial.TRY_FIRMWARE:
            self._do_update_job()
        now_ms = state.clock.now_ms()
        due_ms, job, start_ms = self._next_job(now_ms)
        wake_ms = due_ms - state.radio.start_ms
        if job == _SYNC and state.update_job == trial.TRY_FIRMWARE:
            self._try_firmware(wake_ms - _TRIAL_LEAD_MS - now_ms)
        if job in (_SYNC, _SEARCH):
            self._make_heap_room(_SYNC, wake_ms - _LOADING_MS - now_ms)
            # Most wakes need neither module, and loading is time awake. It must be over when the sync starts.
            self._deep_sleep_if_cheaper(wake_ms - _LOADING_MS - now_ms)
            # A relay needs that room for reports, and the loader takes some too. Long rounds have a boot in any case.
            is_booted_often = (
                state.layout.round_ms >= _LONG_ROUND_MS and machine.reset_cause() == machine.DEEPSLEEP_RESET
            )
            if self._can_work and (is_booted_often or trial.current()):
                self._can_work = False
                slots.unload()
            heap.keep_tidy()
            from . import search, sync  # noqa: F401

            now_ms = state.clock.now_ms()
        else:
            self._deep_sleep_if_cheaper(wake_ms - now_ms)
            if job == _WORK and (sensors.need_drivers(self._settings.sensors) or not self._can_work):
                self._make_heap_room(_WORK, wake_ms - now_ms)
        # Whether the watchdog counts through light sleep is not documented, so allow for it.
        self._set_watchdog(max(wake_ms - now_ms, 0) * 9 // 8 + self._settings.sense_ms)
        # Work sleeps before its first slot in any case, and that can take up the margin of a boot too.
        if wake_ms > now_ms + (2 * BOOT_MARGIN_MS if job == _WORK else 0):
            state.radio.light_sleep(wake_ms - now_ms)
        state.radio.forget_sequences()
        if job == _WORK:
            self._work(start_ms)
        elif job == _ADVERTISE:
            self._advertise()
        else:
            self._attend_sync(job)
        state.crashes = 0

    def _next_job(self, now_ms: int) -> tuple[int, int, int]:
        """When the radio must be on, for which job, and the start of its round."""
        state = self._state
        clock, radio, layout = state.clock, state.radio, state.layout
        if not clock.last_set_ms or (state.missed_syncs and not layout.round_ms):
            return state.search_ms, _SEARCH, 0
        if layout.notice and radio.sync_ms > layout.noticed().start_ms:  # It has missed the change of the calendar.
            state.layout = layout = layout.noticed()
            radio.sync_ms = layout.next_sync_ms()
            state.save_to_flash(True)
        period_ms = layout.sync_rounds * layout.round_ms
        if period_ms and now_ms > radio.sync_ms + layout.length_ms + clock.error_bound_ms(now_ms):
            radio.sync_ms += ((now_ms - radio.sync_ms) // period_ms + 1) * period_ms
            if state.missed_syncs:  # Those that are out of its reach count too.
                state.missed_syncs = min(state.missed_syncs + 1, 255)
        jobs = []
        is_sync_in_reach = not state.missed_syncs or 2 * clock.error_bound_ms(radio.sync_ms) < SEARCH_MS
        if is_sync_in_reach:
            jobs.append((state.sync_opening_ms(), _SYNC, 0))
        # A search gives way to a sync that it would run into.
        if (state.missed_syncs >= LOST_AFTER_SYNCS or not is_sync_in_reach) and not (
            jobs and period_ms > 2 * SEARCH_MS and max(state.search_ms, now_ms) + SEARCH_MS > jobs[0][0]
        ):
            jobs.append((state.search_ms, _SEARCH, 0))
        if not state.missed_syncs and (
            layout.flags & ALL_ADVERTISE
            or schedule.flags_of(state.schedule) & schedule.ADVERTISES
            or 0 < state.advertises_until_s - now_ms // 1000 < _LONGEST_REPEAT_S
        ):
            jobs.append((max(radio.sent_ms + ADVERT_INTERVAL_MS, now_ms + 1), _ADVERTISE, 0))
        if layout.round_ms and layout.next_round >= 0 and state.schedule:
            jobs += self._next_work(now_ms)
        return min(jobs)

    def _next_work(self, now_ms: int) -> list[tuple[int, int, int]]:
        state, layout = self._state, self._state.layout
        if state.done_ms > now_ms + layout.round_ms + state.clock.error_bound_ms(now_ms):  # the clock has been set back
            state.done_ms = 0
        number = layout.round_at(max(now_ms, state.done_ms + layout.round_ms))
        number = max(number, layout.next_round)
        duty = self._duty
        if duty is None or number >= duty.end_round:
            duty = self._duty = schedule.next_duty(state.schedule, number)
            if duty is None:
                return []
        start_ms = layout.round_start_ms(max(number, duty.first_round))
        lead_ms = self._settings.sense_ms if duty.sense else 0
        if duty.sense and state.log.is_write_next():
            lead_ms += _LOG_WRITE_MS
        if state.requested:
            lead_ms += _LOADING_MS
        return [(slots.opening_ms(state, duty, start_ms) - lead_ms, _WORK, start_ms)]

    def _try_firmware(self, in_ms: int) -> None:
        state = self._state
        self._deep_sleep_if_cheaper(in_ms)
        self._set_watchdog(max(in_ms, 0) * 9 // 8 + _TRIAL_LEAD_MS)
        if in_ms > 0:
            state.radio.light_sleep(in_ms)
        state.update_job = trial.NO_JOB
        state.radio.off()
        heap.borrow(trial.UPDATE_PACK).try_firmware(state)
        self._deep_sleep(1)

    def _make_heap_room(self, job: int, span_ms: int) -> None:
        """Syncs and drivers each get a boot of their own. Unloading code does not free the names that it brought."""
        if self._code_loaded_for not in (-1, job):
            self._deep_sleep(max(span_ms - self._state.boot_ms - BOOT_MARGIN_MS, 1))
        self._code_loaded_for = job

    def _deep_sleep_if_cheaper(self, span_ms: int) -> None:
        settings, state = self._settings, self._state
        boot_ms = state.boot_ms + BOOT_MARGIN_MS
        deep_nj = (span_ms - boot_ms) * settings.deep_sleep_uw + boot_ms * settings.cpu_uw
        if span_ms > 2 * boot_ms and deep_nj < span_ms * settings.light_sleep_uw:
            self._deep_sleep(span_ms - boot_ms)

    def _deep_sleep(self, span_ms: int) -> None:
        state = self._state
        state.radio.off()
        timer_ms = max(state.clock.plan_sleep(span_ms), 1)
        state.battery.plan_sleep(timer_ms, self._settings.deep_sleep_uw)
        state.save()
        machine.deepsleep(timer_ms)

    def _set_watchdog(self, span_ms: int) -> None:
        machine.WDT(timeout=span_ms + _WATCHDOG_MARGIN_MS)

    def _work(self, start_ms: int) -> None:
        state, duty = self._state, self._duty
        assert duty
        state.done_ms = start_ms
        own = [self._sense(records.first_second(start_ms))] if duty.sense else []
        # The round has begun and no sensor is being read: a watchdog reset from here on must find both saved.
        state.save()
        round_ms = state.layout.round_ms
        self._set_watchdog(2 * round_ms)
        if not duty.sends:
            return
        # It has missed the sync that changed the rounds, or else a search or a sync has run over the slots.
        is_out_of_step = (state.radio.sync_ms - state.layout.next_sync_ms()) % round_ms
        # A correction of about half a round leaves its links' phases later than that, until it has used them.
        slots_end_ms = max(start_ms + first_half_ms(round_ms), slots.opening_ms(state, duty, start_ms) + _LOADING_MS)
        if is_out_of_step or state.clock.now_ms() > slots_end_ms + state.clock.link_error_ms(round_ms):
            slots.keep(state, own + [state.queue])
            return
        late: list[bytes] = []
        left = state.requested
        if left and not state.silent_rounds:
            late, left = heap.borrow("wsn3d_repair").next_readings(state)
        if slots.work(state, duty, start_ms, own, late):
            state.requested = left

    def _sense_if_due(self) -> None:
        """In a search: queue the reading of a round that has begun. Its slots are given up."""
        state, now_ms = self._state, self._state.clock.now_ms()
        if state.layout.next_round >= 0 and state.schedule:
            for _, _, start_ms in self._next_work(now_ms):
                if start_ms <= now_ms and self._duty and self._duty.sense:
                    state.done_ms = start_ms
                    slots.keep(state, [self._sense(records.first_second(start_ms)), state.queue])
                    state.save()

    def _measure(self) -> "tuple[int, list[tuple[int, int | None]]]":
        """The energy that was left before, and the values."""
        state = self._state
        state.radio.off()  # some ADC pins refuse to work beside it
        energy_uj = state.battery.left_uj()
        skip = [index for index in range(32) if state.hung >> index & 1] if state.hung_syncs else ()
        values = sensors.read(self._settings.sensors, skip, self._starting_sensor, state.radio.light_sleep)
        state.sensor = NO_SENSOR
        if not skip:  # All have had their turn, and none has hung.
            state.hung = 0
        state.battery.spend(self._settings.sense_nj)
        return energy_uj, values

    def _sense(self, time_s: int) -> bytes:
        """Take the round's reading, and log it."""
        state, log = self._state, self._state.log
        energy_uj, values = self._measure()
        if log.newest_s > time_s + _LONGEST_REPEAT_S:
            log.forget()
        # After the clock has been set back, the log has this time already. Such a reading vouches only for itself.
        is_new = time_s > log.newest_s
        reading = records.reading(
            state.radio.address, time_s, log.newest_s if is_new else time_s - 1, energy_uj, values
        )
        if is_new:
            log.add(reading)
        return reading

    def _starting_sensor(self, index: int) -> None:
        self._state.sensor = index
        self._state.save()

    def _advertise(self) -> None:
        radio = self._state.radio
        radio.on()
        radio.send(ADVERT, EVERYONE, b"", 2)
        radio.receive(self._state.clock.now_ms() + radio.ack_wait_ms)  # answers a probe

    def _attend_sync(self, job: int) -> None:
        from . import search, sync

        state = self._state
        was_joined = state.level > 0
        self._set_watchdog(LONGEST_SEARCH_MS + state.layout.round_ms)
        beacon: Frame | None = None
        if job == _SEARCH:
            beacon = search.search(state, self._sense_if_due)
            if state.memory.number("starts"):
                state.memory.save_number("starts", 0)
            if beacon is None:
                return
        before = state.schedule, state.layout.round_ms, state.layout.sync_rounds
        on_trial = trial.current()
        has_rejoined = on_trial and on_trial.stage != trial.JOINING
        state.update_job = trial.NO_JOB
        reported = sync.attend(state, beacon)
        self._duty = None
        state.radio.off()
        if not state.missed_syncs:
            state.save_to_flash(before != (state.schedule, state.layout.round_ms, state.layout.sync_rounds))
        if on_trial and has_rejoined and reported:
            if (state.layout.start_ms - 1000 * state.log.newest_s) // state.layout.round_ms < state.layout.sync_rounds:
                self._keep_update()
            else:  # It has rested, so its drivers are still untried.
                state.update_job = trial.TRY_SENSORS
        elif on_trial and on_trial.stage == trial.JOINING:
            on_trial.give_up(SILENT, "no report")
        elif on_trial:  # Firmware that cannot load the code of updates could never be replaced, so try that too.
            state.update_job = trial.LOAD_UPDATES
        # In install mode every round has a sync, so the LED shows live whether this spot will do.
        if reported and (not was_joined or state.layout.sync_rounds == 1):
            self._blink()
        if state.offer or state.update_job:
            self._deep_sleep(1)

    def _keep_update(self) -> None:
        if on_trial := trial.current():
            on_trial.confirm()
            self._state.hung_syncs = 0  # The update may have mended a sensor that was left alone for its trial.

    def _do_update_job(self) -> None:
        """In a boot of its own. The code of updates does not fit in the heap beside that of syncs or of drivers."""
        state = self._state
        job, offer = state.update_job, state.offer
        state.update_job, state.offer = trial.NO_JOB, b""
        state.save()
        slots.unload()
        if job == trial.TRY_SENSORS:
            self._set_watchdog(self._settings.sense_ms)
            self._measure()
            self._keep_update()
        else:
            self._set_watchdog(state.layout.length_ms + _UNPACKING_MS)
            pack = heap.borrow(trial.UPDATE_PACK)
            if job == trial.TAKE_PINS_BACK:
                pack.take_pins_back(state)
            elif offer:
                pack.take_offer(state, offer)
        self._deep_sleep(1)

    def _blink(self) -> None:
        if self._settings.led_pin is not None:
            led = machine.Pin(self._settings.led_pin, machine.Pin.OUT)
            for step in range(6):
                led.value(1 - step % 2)
                time.sleep_ms(_BLINK_MS)
