from click.testing import CliRunner

from gateway.cli.main import main


def run(process, *arguments):
    return CliRunner().invoke(main, [*map(str, arguments), "--config", str(process.config)])


def test_import_and_export_through_a_running_gateway(make_process, tmp_path):
    process, file, book = make_process().start(), tmp_path / "list.csv", tmp_path / "all.xlsx"
    file.write_bytes("电芯条码,状态\r\n0001,冻结\r\n0002,坏\r\n".encode("gbk"))
    refused = run(process, "import", file)
    assert refused.exit_code == 1 and "row 3, status" in refused.stderr and "nothing was imported" in refused.stderr
    file.write_bytes("电芯条码,状态\r\n0001,冻结\r\n".encode("gbk"))
    assert "dry run" in run(process, "import", "cells", file, "--dry-run").stdout
    assert process.api("GET", "cells/0001").status == 404
    assert run(process, "import", file).exit_code == 0
    assert "0001,Hold" in run(process, "export", "cells").stdout
    assert run(process, "export", book).exit_code == 0
    assert '"unchanged": 1' in run(process, "import", book, "--json").stdout


def test_without_a_gateway_the_file_is_still_checked(make_process, tmp_path):
    file = tmp_path / "cells.csv"
    file.write_text("serial,status\nA,fine\n")
    result = run(make_process(), "import", file)
    assert result.exit_code == 3 and "start it" in result.stderr and "row 2, status" in result.stderr
