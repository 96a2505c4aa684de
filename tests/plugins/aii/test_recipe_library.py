from pytest_twisted import ensureDeferred

from tests.support.aii import RECIPE, Reporter

BODY = {"formattedBody": {"speed": 80, "zones": [150, 180]}, "nonFormattedBody": "G1 X2", "fileBody": "AAEC"}


def test_a_machine_downloads_a_version_or_the_latest(rig, machine):
    rig.api("PUT", "recipes/BOARD-A/V9", BODY)
    rig.api("PUT", "recipes/BOARD-A/V10", {"file_body": "AAED"})
    reply = machine.tell("RecipeParameterRequest", Recipe={"name": "BOARD-A", "version": "V9"})
    assert reply["recipeBody"] == BODY
    reply = machine.tell("recipeParameterRequest", recipe={"name": "BOARD-A", "version": None})
    assert (reply["recipe"]["version"], reply["recipeBody"]) == ("V10", {"fileBody": "AAED"})
    assert [each["version"] for each in rig.data("recipe.downloaded")] == ["V9", "V10"]


def test_a_version_never_changes_and_can_be_removed(rig):
    path = "recipes/a%2Fb/V1"
    assert [rig.api("PUT", path, body).status for body in ({}, BODY, BODY, {"fileBody": "x"})] == [400, 200, 200, 409]
    assert rig.api("GET", "recipes/a%2Fb").json["non_formatted_body"] == "G1 X2"
    assert rig.api("DELETE", path).status == 204
    assert rig.items("recipes") == []


def test_recipe_states_are_recorded_and_a_changed_body_is_noticed(rig, machine):
    machine.tell("RecipeStateChanged", Recipe=RECIPE, RecipeState="RECIPE CREATED", RecipeBody=BODY)
    machine.tell("recipeStateChanged", recipe=RECIPE, recipeState="SELECTED")
    assert machine.get()["details"]["recipe"] == "BOARD-A"
    changed = BODY | {"formattedBody": {"speed": "80.0", "zones": [150, 185]}}
    machine.tell("recipeStateChanged", recipe=RECIPE, recipeState="PARAMETER MODIFIED", recipeBody=changed)
    for state in ("RENAMED", "DELETED"):
        machine.tell("recipeStateChanged", recipe=RECIPE, recipeState=state)
    events = rig.data("recipe.state")
    assert [each["state"] for each in events] == ["CREATED", "SELECTED", "PARAMETER_MODIFIED", "RENAMED", "DELETED"]
    assert events[2]["differences"] == [{"path": "formattedBody.zones[1]", "library": 180, "machine": 185}]
    assert events[2]["body"] == changed
    assert machine.tell("recipeParameterRequest", recipe=RECIPE)["recipeBody"] == BODY
    assert machine.get()["details"]["recipe"] == ""


def test_a_site_can_keep_machines_from_adding_to_the_library(make_rig):
    rig = make_rig("[aii]\nlearn_recipes = false")
    Reporter(rig).tell("recipeStateChanged", recipe=RECIPE, recipeState="CREATED", recipeBody=BODY)
    assert rig.items("recipes") == [] and rig.data("recipe.state")[0]["body"] == BODY


@ensureDeferred
async def test_a_machines_recipe_is_uploaded_and_checked(listener):
    live = listener.live

    async def check():
        return await live.api("POST", "equipment/SMT_02/recipe-check")

    assert (await check()).status == 400
    await listener.tell("recipeStateChanged", recipe=RECIPE, recipeState="SELECTED")
    assert (await check()).status == 404
    listener.replies["recipeParameterRequest"] = {"RecipeBody": BODY}
    assert (await live.api("POST", "equipment/SMT_02/recipe-upload")).json == RECIPE
    assert (await check()).json["matches"]
    listener.replies["recipeParameterRequest"] = {"recipeBody": BODY | {"fileBody": None}}
    assert (await check()).json["differences"] == [{"path": "fileBody", "library": "AAEC", "machine": None}]
    assert [each["matches"] for each in live.data("recipe.checked")] == [True, False]
    listener.replies["recipeParameterRequest"] = {"replyCode": "08021001", "replyMessage": "no such program"}
    assert (await check()).status == 409


def test_a_substrate_map_passes_from_one_machine_to_the_next(rig, machine):
    bonder, layout = Reporter(rig, "BONDER"), {"rows": 2, "binCodes": ["01", "10"]}
    assert bonder.send("substrateMapDataRequest", substrateId="S1")["replyCode"] == "11043001"
    machine.tell("substrateMapDataReport", substrateId="S1", **layout)
    assert bonder.tell("substrateMapDataRequest", substrateId="S1").items() >= layout.items()
    assert rig.api("PUT", "substrate-maps/S1", {"rows": 3, "replyMessage": "no"}).json["by"] == "ops"
    assert bonder.tell("substrateMapDataRequest", productSn={"value": "S1"})["rows"] == 3


@ensureDeferred
async def test_a_body_that_names_no_kind_is_checked_as_it_was_reported(listener):
    for version, body in enumerate(({"heat": 240}, "G01 X5")):
        recipe = {"name": "R", "version": str(version)}
        await listener.tell("recipeStateChanged", recipe=recipe, recipeState="SELECTED", recipeBody=body)
        listener.replies["recipeParameterRequest"] = {"recipeBody": body}
        assert (await listener.live.api("POST", "equipment/SMT_02/recipe-check")).json["matches"]
