"""Loaded by schemathesis. Points what it generates at the run's own receiver, and at things that exist."""

import os
import random
import re
from urllib.parse import quote

import schemathesis

from gateway.intake.coerce import normalize_key
from tests.support.process import http_call

RECEIVER, PORT, TOKEN = (os.environ["FUZZ_" + name] for name in ("RECEIVER", "API_PORT", "TOKEN"))
NAMING = ("id", "code", "number", "serial", "barcode", "name")
dice = random.Random(0)


@schemathesis.hook
def before_call(context, case, kwargs):
    if case.path.startswith("/aii/"):  # this machine is called at the url in the settings, whatever it announces
        case.headers = {**(case.headers or {}), "X-Sign": "68_SMT"}
    if isinstance(case.body, dict):
        case.body = {key: RECEIVER if normalize_key(key) == "url" else value for key, value in case.body.items()}
    if case.method.upper() != "DELETE" or dice.random() < 0.05:
        aim(case)


def aim(case):
    """A random id only ever finds a 404, so most are replaced by one from the list above them."""
    path = case.path
    for name in re.findall(r"{(\w+)}", path):
        listed = http_call(int(PORT), "GET", path.partition("/{")[0], None, {"Authorization": "Bearer " + TOKEN})
        if listed.status != 200 or dice.random() < 0.1 or not (found := names(listed.json)):
            return
        case.path_parameters[name] = quote(dice.choice(found), safe="")
        path = path.replace("{" + name + "}", case.path_parameters[name])


def names(listing):
    rows = listing.get("items") or [
        each.get("properties", {})
        for members in listing.get("_embedded", {}).values()
        for each in members
        if isinstance(each, dict)
    ]
    return [
        str(row[key])
        for row in rows
        for key in [each for each in NAMING if each in row][:1]
        if str(row[key]).strip(".")
    ]
