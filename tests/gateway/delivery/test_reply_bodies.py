import pytest

from gateway.plugin import HttpReply, Rejected, Unavailable

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"


def soap(prefix, content="Fault"):
    tag, xmlns = (f"{prefix}:", f"xmlns:{prefix}") if prefix else ("", "xmlns")
    return f'<{tag}Envelope {xmlns}="{SOAP}"><{tag}Body><{tag}{content}/></{tag}Body></{tag}Envelope>'


def check(body, sent=b"", encoding="utf-8"):
    HttpReply(200, {}, body.encode(encoding)).check_body(sent)


@pytest.mark.parametrize(
    "body",
    [
        *("", "OK", "true", "17", "[]", "{}", "a < b", '"received"', '{"code": 0}', '{"code": 200, "status": "ok"}'),
        *('{"errcode": 0}', '{"errCode": "0000"}', '{"errcode": null}', '{"code": 1000}', '{"status": true}'),
        '{"data": {"code": 500, "success": false}}',
        '{"message": "\\"success\\": false was last week"}',
        "<html><head><title>IDoc-XML-inbound ok</title></head><body>status: 200</body></html>",
        '<html><body><form action="./receive.aspx"><input type="hidden" name="__VIEWSTATE">OK</form></body></html>',
        "<html><body><h1>Catalog in order; logging is on</h1></body></html>",
        soap("s", "Response"),
        "<reply><!-- <s:Fault> --><note><![CDATA[never send <s:Fault> or <success>false</success>]]></note></reply>",
        "<result><machine><Fault>none</Fault></machine></result>",
    ],
)
def test_these_are_deliveries(body):
    assert HttpReply(200, {}, body.encode()).fault() is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gb18030"])
@pytest.mark.parametrize(
    "body",
    [
        *('{"code": 500}', '{"Code": "503"}', '{"status": 401}', '{"statusCode": 404}', '{"errcode": 40014}'),
        *('{"err_code": -1}', '{"status": "ERROR"}', '{"status": "失败"}', '{"success": false, "code": 500}'),
        *('"{\\"code\\": 500}"', '{"code": 500,}', '{"success": true, "msg": "it breaks o'),
        *("ERROR\r\n", '{"d": "{\\"code\\": 500}"}', '{"d": {"status": "failed"}}'),
        '<?xml version="1.0"?><result><code>500</code></result>',
        '<string xmlns="http://tempuri.org/">{"code": 500}</string>',
        "<!DOCTYPE html><html><body><INPUT TYPE=Password name=p></body></html>",
        "<html><head><title>用户登录</title></head><body>请输入</body></html>",
        '<html><body><form action="https://idp.example/x"><input name="SAMLRequest"></form>Wait</body></html>',
        '<meta http-equiv="refresh" content="0; url=/cas/login">',
        "<html>Your session is over. Please log in.</html>",
        "<script>top.location.href = '/Login.aspx'</script>",
        '<!doctype html><html><body><div id="app"></div><script src="/app.js"></script></body></html>',
    ],
)
def test_these_are_outages(body, encoding):
    with pytest.raises(Unavailable):
        check(body, encoding=encoding)


@pytest.mark.parametrize(
    "body",
    [
        *('{"code": 422}', '{"status": "409"}', '{"Success": "False"}', '[{"ok": true}, {"ok": false}]', "false"),
        *map(soap, ("SOAP-ENV", "soap-env", "s", "")),
        soap("s").replace("<s:Body>", f"<s:Header>{'<a/>' * 5000}</s:Header><s:Body>"),
        "<soap:Fault><faultstring>its prefix is not declared</faultstring></soap:Fault>",
        soap("s", "return").replace("<s:return/>", '<return>{"success": false}</return>'),
        soap("s", "return").replace("<s:return/>", "<return>&lt;r&gt;&lt;success&gt;false&lt;/success&gt;</return>"),
        '{"success": false, "rows": [' + "1," * 200_000 + "]}",
        "<a:reply xmlns:a='urn:a'><a:Success> false </a:Success></a:reply>",
        "<html><head><title>IDoc-XML-inbound not ok</title></head></html>",
    ],
    ids=lambda body: body[:40],
)
def test_these_are_refusals(body):
    with pytest.raises(Rejected):
        check(body)


def test_a_record_that_comes_back_as_it_was_sent_is_no_verdict():
    check('{"id": 7, "code": "404", "status": "failed"}', b'{"code": "404", "status": "failed"}')
    check('[{"ok": true}, {"ok": false}]', b'[{"ok": true}, {"ok": false}]')
    with pytest.raises(Unavailable, match="its code is 500"):
        check('{"code": 500, "status": "failed"}', b'{"code": "404", "status": "failed"}')


def test_no_entity_is_expanded(tmp_path):
    (tmp_path / "verdict").write_text("false")
    body = f'<!DOCTYPE r [<!ENTITY e SYSTEM "file://{tmp_path}/verdict">]><r><success>&e;</success></r>'
    assert HttpReply(200, {}, body.encode()).fault() is None
