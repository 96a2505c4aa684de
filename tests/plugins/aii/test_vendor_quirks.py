import pytest

NO_SERIAL = {"type": None, "value": None, "position": 0}


def test_zero_and_empty_objects_stand_for_unset_fields(rig, machine):
    machine.tell("equipmentControlStateChanged", monitorMode=0, preControlState=0, curControlState="REMOTE")
    machine.tell("equipmentProcessStateChanged", preProcessState=0, curProcessState={"state": "DOWN", "subState": 0})
    assert rig.api("GET", "equipment/" + machine.code).json["device_state"] == "DOWN"
    listed = [None, {"materialSn": NO_SERIAL, "portNo": 0}, {"materialSn": "R1", "portNo": 0}]
    machine.move("P1", "PRODUCT_STARTED", recipe=0, processResult=0, materialList=listed, toolList=0)
    assert rig.data("product.state")[0]["materials"] == [{"material": "R1", "port": 0}]
    thrown = [{"materialSn": "R1", "consumedQty": None, "thrownQty": 2}]
    machine.tell("materialConsumptionReport", productSn=NO_SERIAL, materialComsumptionList=thrown)
    assert [(each["consumed"], each["thrown"]) for each in rig.data("material.consumed")] == [(0, 2)]
    machine.tell("alarmReport", alarmId="7", alarmState="SET", alarmInstanceId=None)
    machine.tell("alarmReport", alarmId="7", alarmState="CLEAR", alarmInstanceId=0)
    assert rig.items("alarms") == []


def test_zero_stays_a_value_in_results_and_data(rig, machine):
    machine.tell("processDataReport", productSn="P1", processData={"recipe": 0}, processResult={"code": 0})
    assert rig.data("product.data")[0]["values"] == {"recipe": 0} and rig.data("cell.result")[0]["passed"]


def test_an_unknown_previous_control_state_is_flagged_and_not_refused(rig, machine):
    machine.tell("equipmentControlStateChanged", curControlState="OFFLINE")
    machine.tell("equipmentControlStateChanged", preControlState="INIT", curControlState="ONLINE")
    last = rig.data("equipment.control")[-1]
    assert last["state"] == "ONLINE" and "INIT" in last["out_of_order"]


@pytest.mark.parametrize(("body", "kind"), [({"heat": 0}, "formattedBody"), ("G01 X5", "nonFormattedBody")])
def test_a_body_that_names_no_kind_is_kept(machine, body, kind):
    recipe = {"name": "R", "version": "1"}
    machine.tell("recipeStateChanged", recipe=recipe, recipeState="CREATED", recipeBody=body)
    assert machine.tell("recipeParameterRequest", recipe=recipe)["recipeBody"] == {kind: body}


def test_text_and_maps_under_unknown_names_are_recorded(rig, machine):
    machine.tell("terminalMessageRequest", lines=["help"])
    machine.tell("substrateMapDataReport", frame="F1", rows=["01"])
    assert rig.data("equipment.message")[0]["extra"] == {"lines": ["help"]}
    assert rig.data("substrate.map")[0]["map"] == {"frame": "F1", "rows": ["01"]}


def test_an_empty_port_is_no_fault_and_a_makers_own_fields_are_kept(rig, machine):
    listed = [{"materialSn": NO_SERIAL, "portNo": 1}, {"materialSn": "R1", "portNo": 2, "left": 40}]
    result = {"code": "00", "grade": "A"}
    machine.move("P1", "PRODUCT_COMPLETED", materialList=listed, toolList=[{"portNo": 3}], processResult=result)
    (state,) = rig.data("product.state")
    assert state["materials"] == [{"material": "R1", "port": 2, "details": {"left": 40}}]
    assert (state["tools"], state["result_details"]) == ([], {"grade": "A"})
