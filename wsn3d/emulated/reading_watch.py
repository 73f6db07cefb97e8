"""Follow a node's readings from outside: when each begins, and whether a sensor overruns the time that it was given.

A driver need touch no ADC and no bus. But a node writes to RTC memory which sensor it is about to read, so that it
can name one that hangs, and the emulator sees every such write.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from emulator.board.board import Board
from emulator.board.system import WATCHDOG
from sink_controller.site.reading_time import timeline
from sink_controller.site.sensors import SensorTable

# Places in what node_firmware/state.py saves. The host cannot import that file, so tests hold the two together.
_DONE_MS, _SENSOR, _NEWEST_S = slice(1, 9), 57, slice(193, 197)
# A sound reading may also write the log to flash, and sleep by a timer that runs slow.
_SLACK_MS, _SLACK_SHARE = 150, 0.05


class ReadingWatch:
    def __init__(
        self,
        board: Board,
        sensors: Sequence[SensorTable],
        on_reading: Callable[[], None],
        on_overrun: Callable[[SensorTable, int | None], None],
    ) -> None:
        """`on_overrun` gets the sensor and a `read_ms` that would do, or None if the watchdog ended the reading."""
        self.sensors = sensors
        self.is_trying = False  # whether it reads its sensors only to try an update, and not for a round
        self._board, self._on_reading, self._on_overrun = board, on_reading, on_overrun
        self._saved = b""
        self._turn: int | None = None  # the index of the sensor that is being read
        self._boots = 0
        self._began_ms = self._turn_began_ms = 0.0
        self._awake_ms: Counter[int] = Counter()  # by index, in this reading
        board.system.on_memory = self._note_save

    def _note_save(self, data: bytes) -> None:
        before, self._saved = self._saved, data
        turn = data[_SENSOR] if len(data) > _SENSOR and data[_SENSOR] < len(self.sensors) else None
        is_new_round = data[_DONE_MS] != before[_DONE_MS] and any(data[_DONE_MS])
        # If every sensor is skipped for having hung, none has a turn, but a reading of nulls is logged.
        if is_new_round and (turn is not None or data[_NEWEST_S] != before[_NEWEST_S]):
            self._on_reading()
        if turn is not None or self._turn is not None:
            self.is_trying = turn is not None and not is_new_round and (self.is_trying or self._turn is None)
            self._pass_turn(turn)

    def _pass_turn(self, turn: int | None) -> None:
        board, last = self._board, self._turn
        now_ms = (board.now_us + board.cpu.debt_us()) / 1000
        awake_ms = now_ms - board.seconds_by_state["light_sleep"] * 1000
        if last is not None and (board.boots != self._boots or last >= len(self.sensors)):
            if board.system.reset_cause() == WATCHDOG and last < len(self.sensors):
                self._on_overrun(self.sensors[last], None)
            last = None
        if last is not None:
            self._awake_ms[last] += round(awake_ms - self._turn_began_ms)
            if turn is None:
                self._judge(now_ms - self._began_ms)
        elif turn is not None:
            self._began_ms, self._boots = now_ms - self.sensors[turn].wait_ms, board.boots
            self._awake_ms.clear()
        self._turn, self._turn_began_ms = turn, awake_ms

    def _judge(self, took_ms: float) -> None:
        if took_ms < _SLACK_MS:
            return
        steps = [sensor.steps for sensor in self.sensors]
        planned_ms = timeline(steps, self._board.pins.chip).total_ms
        if took_ms <= planned_ms * (1 + _SLACK_SHARE) + _SLACK_MS:
            return
        excess_ms = {
            index: awake_ms - steps[index].start_ms - steps[index].collect_ms
            for index, awake_ms in self._awake_ms.items()
        }
        index = max(excess_ms, key=excess_ms.__getitem__)
        own = steps[index]
        needed_ms = own.start_ms + own.convert_ms + own.collect_ms + max(excess_ms[index], took_ms - planned_ms)
        self._on_overrun(self.sensors[index], 100 * math.ceil(needed_ms / 100))
