import json
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.common import destination
from tests.support.process import wait_until

ROOT = Path(__file__).parents[3]
WEIGHING = {"scale": "SCALE-1", "serial": "CELL-1", "grams": "48.5", "time": "08:00:00"}


def test_the_example_plugin_is_installed_and_runs(tmp_path, make_process):
    source, site, out = (
        shutil.copytree(ROOT / "examples/scale", tmp_path / "source"),
        tmp_path / "site",
        tmp_path / "out",
    )
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check", "--no-cache-dir"]
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, source], check=True)
    process = make_process("[scale]\nmost_g = 100" + destination("log", f"file://{out}", "file", types=["scale.*"]))
    process.env["PYTHONPATH"] = str(site)
    process.start()

    assert [process.post("/scale/weighings", WEIGHING).status for _ in range(2)] == [200, 200]
    refusal = process.post("/scale/weighings", WEIGHING | {"grams": 101})
    assert (refusal.status, refusal.json["message"]) == (409, "grams: 101 is not between 0 and 100")
    wait_until(lambda: out.exists() and out.read_text().endswith("\n"))
    assert json.loads(out.read_text())["data"] == {"equipment": "SCALE-1", "serial": "CELL-1", "grams": 48.5}
    assert len(process.items("events?type=scale.weighed")) == 1

    process.kill()
    process.start()
    assert process.api("GET", "/scale/weights/CELL-1").json == {"grams": 48.5}
    assert process.api("GET", "equipment/SCALE-1").json["protocol"] == "scale"
    (weighed,) = process.items("cells/CELL-1/history")
    assert (weighed["type"], weighed["data"]["parameters"][0]["value"]) == ("cell.measured", "48.5")

    process.api("PUT", "plans/CELL", {"steps": [{"process": "SCALE-1", "limits": {"WEIGHT": [48, 49]}}]})
    process.api("PUT", "cells/CELL-2", {"product": "CELL"})
    light = process.post("/scale/weighings", WEIGHING | {"serial": "CELL-2", "grams": 44})
    assert light.json == {"ok": False, "reason": "WEIGHT is 44, and must be 48 to 49"}
