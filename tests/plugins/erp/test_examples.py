import json
import re
from pathlib import Path

from lxml import etree

from plugins.erp.upload.ion import IonApi
from tests.support.erp import accepted, message, route_of, schema

PAGE = (Path(__file__).parents[3] / "docs/erp.md").read_text(encoding="utf-8")


def test_the_manuals_documents_are_valid_and_its_order_is_taken(rig):
    order, upload = re.findall(r"```xml\n(.*?)```", PAGE, re.DOTALL)
    schema("orders").assertValid(etree.fromstring(order))
    accepted(rig, order)
    assert message(upload).findtext("ConfirmationNumber") == route_of(rig)[0].confirmation_number


def test_the_manuals_settings_start_a_gateway(make_rig, tmp_path, monkeypatch):
    for name in ("ERP_SECRET", "ERP_PASSWORD", "SAP_PASSWORD"):
        monkeypatch.setenv(name, "x")
    file = tmp_path / "mes.ionapi"
    file.write_text(json.dumps(dict.fromkeys(IonApi.__struct_fields__, "http://127.0.0.1:9")))
    settings = "".join(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)).replace("mes.ionapi", str(file))
    assert [each["name"] for each in make_rig(settings).items("destinations")] == ["erp", "infor", "sap"]
