import threading

from twisted.logger import Logger, formatEvent

from gateway.logs.process_log import ProcessLog


def test_a_line_that_repeats_is_limited_and_counted_and_hides_no_other():
    lines, now = [], [0]
    log = ProcessLog(lambda event: lines.append(formatEvent(event)), lambda: now[0])
    logger = Logger(observer=log)
    for number in range(500):
        logger.warn("Stray {number}", number=number)
    logger.error("Something else")
    now[0] = 61
    logger.warn("Stray {number}", number=500)
    assert log.drain(30)
    summary = "Left out 440 lines, which came too fast. The last was: Stray 499"
    assert lines[59:] == ["Stray 59", "Something else", summary, "Stray 500"]


def test_a_sink_that_hangs_costs_a_bounded_queue_and_no_wait():
    lines, now, released = [], [0], threading.Event()
    log = ProcessLog(lambda event: (released.wait(), lines.append(formatEvent(event))), lambda: now[0])
    log.start()
    for number in range(3000):
        now[0] += 2
        Logger(observer=log).info("Line {number}", number=number)
    assert not log.drain(0)
    released.set()
    assert log.drain(30)
    assert (len(lines), lines[999], lines[-1].split(",")[0]) == (1001, "Line 999", "Left out 2000 lines")
