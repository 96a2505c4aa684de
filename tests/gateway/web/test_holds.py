def test_readers_wait_until_every_hold_is_released(rig):
    releases = [rig.gateway.api.hold(["/api/v1/cells"]) for _ in range(2)]
    reader = rig.ask_api("GET", "cells/A1")
    assert rig.api("GET", "equipment").status == 200
    assert rig.api("PUT", "cells/A1", {"status": "Hold"}).status < 300
    for release in releases:
        assert reader.answer is None
        release()
    assert rig.until(lambda: reader.answer).json["status"] == "Hold"
