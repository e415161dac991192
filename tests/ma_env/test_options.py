"""Options after a name."""

from ma_env.options import parse_options


def test_a_name_stays_text_and_a_number_becomes_one():
    _, options = parse_options("x:sheet=1.10:run_name=007:label=true:rate=1.10:paths=007:split=none")
    assert options == {"sheet": "1.10", "run_name": "007", "label": "true", "rate": 1.1, "paths": 7, "split": None}


def test_a_signature_says_what_is_a_name():
    def method(a: str, b="", c: "str | None" = None, d: str | None = None, label: int = 0, e=None, f: int | str = ""):
        pass

    _, options = parse_options("x:a=1.10:b=none:c=1e3:d=none:label=07:e=0.10:f=3", method)
    assert options == {"a": "1.10", "b": "none", "c": "1e3", "d": None, "label": 7, "e": 0.1, "f": 3}
