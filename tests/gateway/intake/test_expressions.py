from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.plugin import BadInput, Expression


def test_an_expression_sees_its_value_and_variables():
    assert Expression('{"sum": a + $b}', "map").evaluate({"a": 1}, {"b": 2}) == {"sum": 3}
    assert Expression("missing", "map").evaluate({}) is None


def test_a_faulty_expression_names_its_setting():
    with pytest.raises(ValueError, match="when: not a valid"):
        Expression("a +", "when")


@pytest.mark.parametrize("text", ['1 + "a"', "($f := function($n) { $f($n + 1) }; $f(0))", "[1..10000000].($ * 2)"])
def test_an_expression_that_fails_or_never_ends_is_cut_off(text):
    with pytest.raises(BadInput, match="body: "):
        Expression(text, "body").evaluate({})


def test_an_expression_can_be_made_on_one_thread_and_used_on_another():
    with ThreadPoolExecutor(1) as pool:
        expression = pool.submit(Expression, "a + 1", "map").result()
    assert expression.evaluate({"a": 1}) == 2
