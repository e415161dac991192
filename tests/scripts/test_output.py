import json
from types import SimpleNamespace

from ma_env_cli.output import Format, show


def test_json_shows_letters_as_they_are_and_keeps_control_codes_escaped(capsys):
    names = ["北门 😀", "é\x9b\x1b\u202e", "\udce9", r"\u5317 \\é", '"\n']
    show(SimpleNamespace(to_json=lambda: json.dumps(names)), Format.json)
    text = capsys.readouterr().out.removesuffix("\n")
    assert json.loads(text) == names and "北门 😀" in text and text.isprintable()
