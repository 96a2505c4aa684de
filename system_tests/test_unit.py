import subprocess
from pathlib import Path

UNIT = Path(__file__).parents[1] / "conf/mom-gateway.service"


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments, UNIT], capture_output=True, text=True)


def test_the_unit_is_valid():
    result = analyze("verify")
    assert (result.returncode, UNIT.name in result.stderr) == (0, False), result.stderr


def test_the_unit_is_hardened():
    result = analyze("security", "--offline=true", "--threshold=20")  # an exposure of 2.0 out of 10
    assert result.returncode == 0, result.stdout + result.stderr
