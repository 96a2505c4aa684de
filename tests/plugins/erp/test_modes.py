"""Each mode against a server on a real socket, which checks what its kind of ERP expects."""

import json
from email.parser import BytesParser
from urllib.parse import parse_qs

import pytest
from lxml import etree
from pytest_twisted import ensureDeferred
from twisted.internet.defer import CancelledError, Deferred

from gateway.app.simulator import SimulatorContext
from gateway.delivery.http_agent import basic
from gateway.plant.equipment import equipment
from gateway.plant.production import booking, booking_reasons, phases
from plugins.erp.simulator import simulate
from tests.support.common import HOST, SECRET, destination
from tests.support.erp import download, gist, message, order, route_of
from tests.support.live import eventually, runtime
from tests.support.ports import reserve_ports


async def work(live):
    assert (await download(live, order())).status == 200
    id = route_of(live)[0].id
    await live.gateway.write(booking_reasons.put, booking_reasons.BookingReason("DENT", "SCRAP"))
    await live.gateway.write(equipment.contact, "AOI", "test")
    await live.gateway.write(equipment.set_state, "AOI", "Waiting")
    await live.gateway.write(phases.move, id, "SETUP")
    await runtime.sleep(0.1)
    await live.gateway.write(booking.book, id, 2.5, "DENT")
    await live.gateway.write(phases.move, id, "COMPLETED")


@ensureDeferred
async def test_generic_xml_goes_with_basic_auth_and_waits_out_an_outage(make_live, receiver):
    receiver.answer = lambda heard: (503 if len(receiver.heard) == 1 else 200, b"")
    await work(make_live(destination("erp", receiver.url, kind="erp", username="mes", password="pw")))
    await eventually(lambda: len(receiver.accepted) == 5)
    assert receiver.heard[0].body == receiver.heard[1].body
    said = [gist(message(heard.body)).split()[0] for heard in receiver.accepted]
    assert said == ["SETUP", "PROCESSING", "SCRAP", "MACHINE_SETUP", "COMPLETED"]
    headers = receiver.heard[0].headers
    assert (headers["authorization"], headers["content-type"]) == (basic("mes", "pw"), "application/xml; charset=utf-8")


@ensureDeferred
async def test_a_refusal_inside_a_200_is_a_refusal(make_live, receiver):
    answers = [b"<Reply><Success>false</Success></Reply>", {"erp": [{"success": False}]}, b"<s:Fault>locked</s:Fault>"]
    receiver.answer = lambda heard: (200, answers.pop(0))
    live = make_live(destination("erp", receiver.url, kind="erp"))
    await work(live)
    (letter,) = await eventually(lambda: live.items("destinations/erp/dead-letters"))
    assert ("locked" in letter["reason"], len(receiver.heard)) == (True, 3)


@ensureDeferred
async def test_sap_gets_time_tickets(make_live, receiver):
    tables = """reason_codes = {DENT = "0007"}
    sap = {client = "200", sender_port = "GW", sender_number = "EDGE1", receiver_port = "SAP", receiver_number = "PRD"}
    """
    await work(make_live(destination("erp", receiver.url, kind="erp", mode="sap", username="u", password="p") + tables))
    await eventually(lambda: len(receiver.accepted) == 3)
    tickets = []
    for serial, heard in enumerate(receiver.accepted, 1):
        assert (heard.path, heard.headers["authorization"]) == ("/sap/bc/idoc_xml?sap-client=200", basic("u", "p"))
        (control,) = etree.fromstring(heard.body).xpath('/PPCC2PRETTICKET01/IDOC[@BEGIN="1"]/EDI_DC40[@SEGMENT="1"]')
        names = "TABNAM MANDT DIRECT MESTYP SNDPOR SNDPRT SNDPRN RCVPOR RCVPRT RCVPRN SERIAL"
        values = " ".join(map(control.findtext, names.split()))
        assert values == f"EDI_DC40 200 2 PPCC2PRETTICKET GW LS EDGE1 SAP LS PRD {serial}"
        tickets.append({each.tag: each.text for each in control.getnext().find("E1BP_PP_TIMETICKET")})
    scrap, setup, final = tickets
    assert len(scrap.pop("POSTG_DATE")) == 8
    assert scrap == {
        "CONF_NO": "0000770010",
        "ORDERID": "000000004711",
        "OPERATION": "0010",
        "FIN_CONF": None,
        "PLANT": "P1",
        "WORK_CNTR": "AOI",
        "DEV_REASON": "0007",
        "CONF_QUAN_UNIT": "EA",
        "SCRAP": "2.5",
    }
    assert (setup["CONF_ACTI_UNIT1"], float(setup["CONF_ACTIVITY1"]) > 0, final["FIN_CONF"]) == ("MIN", True, "X")


class Ion:
    """Hands out tokens that are good for one message each, and refuses the completion."""

    def __init__(self):
        self.token, self.tokens, self.documents = None, 0, []

    def answer(self, heard):
        if heard.path == "/sso/token.oauth2":
            assert heard.headers["authorization"] == basic("client", "secret")
            assert parse_qs(heard.body.decode()) == {
                "grant_type": ["password"],
                "username": ["T#a"],
                "password": ["k+"],
            }
            self.tokens += 1
            self.token = f"t{self.tokens}"
            return 200, {"access_token": self.token, "expires_in": 7200}
        if heard.headers["authorization"] != f"Bearer {self.token}":
            return 401, {}
        head, document = self.unwrap(heard)
        assert head == {
            "documentName": "ERPUploadMessage",
            "messageId": document.findtext("MessageIdentifier"),
            "fromLogicalId": "lid://infor.ims.mes",
            "toLogicalId": "lid://default",
            "encoding": "NONE",
            "characterSet": "UTF-8",
        }
        if gist(document) == "COMPLETED":
            return 412, {"message": "no such flow"}
        self.token = None
        self.documents.append(gist(document))
        return 202, {}

    def unwrap(self, heard):
        if heard.path == "/T/IONSERVICES/api/ion/messaging/service/v2/message":
            head = heard.json
            head |= head.pop("document")
            return head, message(head.pop("value"))
        assert (heard.path, heard.headers["x-tenantid"]) == (
            "/T/IONSERVICES/api/ion/messaging/service/v3/multipartMessage",
            "T",
        )
        form = BytesParser().parsebytes(f"Content-Type: {heard.headers['content-type']}\r\n\r\n".encode() + heard.body)
        parts = {
            part.get_param("name", header="content-disposition"): part.get_payload(decode=True)
            for part in form.get_payload()
        }
        return json.loads(parts["ParameterRequest"]), message(parts["MessagePayload"])


@pytest.mark.parametrize("api", ["v2", "v3"])
@ensureDeferred
async def test_infor_ion_renews_its_token_and_412_is_a_refusal(make_live, receiver, tmp_path, api):
    ion, file = Ion(), tmp_path / "mes.ionapi"
    receiver.answer = ion.answer
    account = {"ti": "T", "ci": "client", "cs": "secret", "saak": "T#a", "sask": "k+", "v": "1.0"}
    file.write_text(json.dumps(account | {"iu": receiver.url, "pu": receiver.url + "/sso/", "ot": "token.oauth2"}))
    table = f'ion = {{ionapi = "{file}", logical_id = "infor.ims.mes", api = "{api}"}}'
    live = make_live(destination("erp", "", kind="erp", mode="ion", messages=["phases"]) + table)
    await work(live)
    (letter,) = await eventually(lambda: live.items("destinations/erp/dead-letters"))
    assert (ion.documents, ion.tokens) == (["SETUP", "PROCESSING"], 3)
    assert "no such flow" in letter["reason"]


@ensureDeferred
async def test_the_simulator_takes_an_order_round(make_live):
    (port,), said = reserve_ports(1), []
    live = make_live(destination("erp", f"http://{HOST}:{port}/erp", kind="erp", cycle_s=0))
    context = SimulatorContext(runtime, {name: (HOST, port) for name, port in live.ports.items()}, ("ops", SECRET))
    context.addresses["erp"], context.say, context.speed = (HOST, port), said.append, 100
    running = Deferred.fromCoroutine(simulate(context)).addErrback(lambda failure: failure.trap(CancelledError))
    try:
        await eventually(lambda: any(line.endswith("COMPLETED") for line in said))
    finally:
        running.cancel()
        await context.http.close()
    assert any("-1 scrap (1 in all), a correction" in line for line in said)
    assert any("(11 in all)" in line for line in said)
