from gateway.store.dedup import is_repeated_state, mark, once


def record(txn, content, sent_at="t1", sender="A"):
    return once(txn, sender, mark(content, sent_at), lambda: txn.emit("test.recorded", sender, {}).sequence)


def state(txn, topic, content, sent_at="t1"):
    return is_repeated_state(txn, "A", [topic], mark(content, sent_at))


def test_a_record_repeats_among_the_last_1024_of_its_sender_and_across_a_restart(rig):
    first = rig.write(record, 0)
    rig.write(lambda txn: [record(txn, n) for n in range(1, 1024)])
    rig.restart()
    assert rig.write(record, 0) == first
    assert rig.write(record, 0, sender="B") != first
    rig.write(record, 1024)
    assert rig.write(record, 0) != first


def test_the_send_time_is_left_out_only_against_the_preceding_write(rig):
    first = rig.write(record, "x", "t1")
    assert rig.write(record, "x", "t2") == first
    rig.write(record, "y")
    assert rig.write(record, "x", "t2") == first
    assert rig.write(record, "x", "t3") != first


def test_a_state_repeats_only_the_last_word_on_its_topic(rig):
    said = [("door", "open"), ("heat", "on"), ("door", "open"), ("door", "shut"), ("door", "open")]
    assert [rig.write(state, *each) for each in said] == [False, False, True, False, False]
