from gateway.logs import search


def test_a_refusal_is_found_with_its_cause_among_other_traffic_and_after_a_restart(rig):
    rig.cabinet("Line 2 / 柜").ask("STATUS", channel="[x] y", state="Running")
    other = rig.cabinet("TPT-002", host="10.0.0.7")
    other.ask("STATUS", channel="CH001", state="Alarm", message="a [refused: not so] Line 2 / 柜")
    rig.advance(1)
    rig.restart()
    (line,) = rig.items("traffic?problems=1")
    assert (line["equipment"], line["direction"]) == ("Line 2 / 柜", "in")
    assert line["note"].startswith("refused: channel") and line["payload"].startswith('{"type": "STATUS"')
    assert [each["direction"] for each in rig.items("traffic?device=TPT-002&limit=2")] == ["in", "out"]
    assert {each["equipment"] for each in rig.items("traffic?device=10.0.0.7")} == {"TPT-002"}
    assert rig.items("traffic?device=TPT-00") == []


def test_lines_are_whole_across_pieces_and_days(tmp_path):
    def line(number):
        return f"2026-03-02T08:00:00.000+08:00 tpt 10.0.0.1:1 A <- {number} {'x' * 3000}\n"

    (tmp_path / "20260301.txt").write_text("".join(map(line, range(100))))
    (tmp_path / "20260302.txt").write_text("".join(map(line, range(100, 1000))))
    assert [each.payload for each in search.latest(tmp_path, search.TrafficFilter("A", False, ""), 950)] == [
        f"{number} {'x' * 3000}" for number in range(50, 1000)
    ]


def test_a_wrong_path_is_logged_without_what_could_be_a_password(rig):
    assert rig.post("/wrong/UserAuthentication?key=hush", {"Password": "hush"}, host="10.0.0.9").status == 404
    (line,) = rig.items("traffic?device=10.0.0.9")
    assert (line["note"], line["payload"]) == ("refused: there is no such route", "POST /wrong/UserAuthentication")
