"""When people are told, and what. The service is left out here; system_tests/ has real ones."""

import lmdb
import pytest
from twisted.internet.defer import Deferred

from gateway.plugin import SetupError, Unavailable, clear_alarm, contact, set_alarm, set_offline
from plugins.notify import problems, service
from plugins.notify.problems import PROBLEMS
from tests.support.common import HOST, destination
from tests.support.outlet import Outlets


class Chat(list):
    """The messages that were taken. `fault` is an exception to raise or a Deferred to wait for."""

    fault = None

    async def deliver(self, runtime, settings, message):
        if isinstance(self.fault, Exception):
            raise self.fault
        self.append(message)
        if self.fault:
            await self.fault

    @property
    def bodies(self):
        return [each.body for each in self]


@pytest.fixture
def chat(monkeypatch):
    monkeypatch.setattr(service, "_most_chars", lambda url: 2048)
    monkeypatch.setattr(service, "deliver", (messages := Chat()).deliver)
    return messages


def night(name="night", **settings):
    return destination(name, f"json://{HOST}:9/", "notify", **settings)


def go_offline(txn, code):
    contact(txn, code, "test")
    set_offline(txn, code, "silence")


def test_only_what_lasts_is_told_once_and_then_its_end(make_rig, chat):
    rig = make_rig(night())
    rig.write(go_offline, "OVEN-1")
    for _ in range(4):
        rig.write(go_offline, "FLAPS")
        rig.advance(50)
    rig.write(contact, "FLAPS", "test")
    rig.write(contact, "OVEN-1", "test")
    rig.advance(120)
    assert chat == [
        ("edge-1: 1 to attend to", "OVEN-1 is offline since 03-02 08:00: silence", False),
        ("edge-1: 1 resolved", "OVEN-1 is back online; it was offline from 03-02 08:00 to 03-02 08:03", True),
    ]
    assert list(PROBLEMS.scan(rig.view())) == []


def test_a_storm_is_one_message_that_the_service_can_hold(make_rig, chat):
    rig = make_rig(night())
    for second in range(10):
        rig.write(lambda txn, n: [set_alarm(txn, "TPT-1", f"E{n}-{each}", "過溫") for each in range(30)], second)
        rig.advance(1)
    rig.advance(120)
    (message,) = chat
    lines = message.body.splitlines()
    assert message.title == "edge-1: 300 to attend to" and len(message.body.encode()) < 2048
    assert lines[-1] == f"… and {301 - len(lines)} more; see the console"


def test_a_restart_neither_repeats_nor_forgets(make_rig, chat):
    rig = make_rig(night(after_s=10))
    rig.write(set_alarm, "OVEN-1", "E1", "door")
    for settings in (night(after_s=10), night("day", after_s=10, renamed_from="night"), night("day", after_s=10)):
        rig.restart(settings)
        rig.advance(20)
    rig.write(clear_alarm, "OVEN-1", "E1")
    rig.restart()
    rig.advance(20)
    assert [each.is_good_news for each in chat] == [False, True]


def test_a_stop_waits_for_the_message_on_its_way(make_rig, chat):
    rig, chat.fault = make_rig(night(after_s=0)), Deferred()
    rig.write(set_alarm, "OVEN-1", "E1", "door")
    rig.until(lambda: chat)
    rig.clock.callLater(3, chat.fault.callback, None)
    rig.stop()
    rig.start()
    rig.advance(40)
    assert len(chat) == 1


def test_a_service_that_is_down_holds_no_backlog_and_hears_later(make_rig, chat, monkeypatch):
    monkeypatch.setattr(problems, "MOST_PROBLEMS", 5)
    rig, chat.fault = make_rig(night(after_s=0)), Unavailable("down")
    for number in range(12):
        rig.write(set_alarm, "OVEN-1", f"E{number}", "door")
        rig.advance(11)
        rig.write(clear_alarm, "OVEN-1", f"E{number}")
    rig.advance(11)
    status = rig.api("GET", "destinations/night").json
    assert (status["backlog"], status["last_error"], len(list(PROBLEMS.scan(rig.view())))) == (0, "down", 5)
    chat.fault = None
    rig.advance(80)
    assert [each.title for each in chat] == ["edge-1: 5 resolved"] and "the alarm E11 is over" in chat[0].body
    assert rig.api("GET", "destinations/night").json["last_error"] is None


def test_a_stuck_destination_is_told_of_even_while_the_store_cannot_write(make_rig, chat):
    outlets = Outlets()
    outlets["mes"].fault = lambda events: Unavailable("HTTP 503")
    rig = make_rig(
        night(on=["stuck"], language="zh") + destination("mes", "", "outlet"), extra_plugins=[outlets.plugin]
    )
    rig.write(go_offline, "OVEN-1")
    rig.disk.error = lmdb.DiskError("no space")
    rig.advance(70)
    assert chat.bodies == ["转发目标 mes 自 03-02 08:00 起受阻：HTTP 503"]
    rig.disk.error = None
    rig.advance(5)
    outlets["mes"].fault = lambda events: slow
    slow = Deferred()
    rig.restart()
    rig.advance(40)
    assert len(chat) == 1
    slow.callback(None)
    rig.advance(5)
    assert "mes 已恢复" in chat[1].body


def test_when_narrows_it_and_an_end_that_when_leaves_out_is_still_told(make_rig, chat):
    rig = make_rig(night(after_s=0, when='type = "alarm.set" and data.code = "E1"'))
    rig.write(lambda txn: [set_alarm(txn, "OVEN-1", code, "door") for code in ("E1", "E2")])
    rig.advance(5)
    rig.write(clear_alarm, "OVEN-1", "E1")
    rig.advance(60)
    assert [each.title for each in chat] == ["edge-1: 1 to attend to", "edge-1: 1 resolved"]


def test_a_kind_that_is_taken_out_of_on_is_forgotten(make_rig, chat):
    rig = make_rig(night())
    rig.write(set_alarm, "OVEN-1", "E1", "door")
    rig.restart(night(on=["offline"]))
    rig.advance(70)
    assert (chat, list(PROBLEMS.scan(rig.view()))) == ([], [])


def test_a_pause_holds_messages_back(make_rig, chat):
    rig = make_rig(night(after_s=5))
    rig.write(set_alarm, "OVEN-1", "E1", "door")
    rig.api("POST", "destinations/night/pause")
    rig.advance(60)
    assert chat == []
    rig.api("POST", "destinations/night/resume")
    rig.advance(5)
    assert len(chat) == 1


def test_a_device_can_neither_add_a_line_nor_call_everybody(make_rig, chat):
    rig = make_rig(night(after_s=0))
    rig.write(set_alarm, "OVEN-1", "{code}", 'T<5\r\n<at user_id="all"> <!channel> @all a@b.cn \x1b')
    rig.advance(5)
    text = 'T<5 ＜at user_id="all"> ＜!channel> ＠all a@b.cn'
    assert chat.bodies == ["OVEN-1 has the alarm {code} since 03-02 08:00: " + text]


def test_the_problems_of_a_removed_notifier_are_deleted(make_rig, chat):
    rig = make_rig(night())
    rig.write(set_alarm, "OVEN-1", "E1", "door")
    rig.restart("")
    rig.api("DELETE", "destinations/night")
    assert list(PROBLEMS.scan(rig.view()))
    rig.wait(problems.delete_orphans(rig.gateway))
    assert list(PROBLEMS.scan(rig.view())) == []


def test_a_missing_extra_is_named(make_rig, monkeypatch):
    monkeypatch.setattr(service, "find_spec", lambda name: None)
    with pytest.raises(SetupError, match=r'pip install "mom-gateway\[notify\]"'):
        make_rig(night())
