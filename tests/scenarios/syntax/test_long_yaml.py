"""The quick reader gives what the full one gives, or declines."""

import random

import pytest

from cpgd.scenarios.syntax import library, long_yaml, yaml_tree


def typed(value):
    if isinstance(value, dict):
        return [(key, typed(item)) for key, item in value.items()]
    return list(map(typed, value)) if isinstance(value, list) else (type(value), value)


def test_the_quick_reader_agrees_with_libyaml_or_declines():
    regular = (
        '# note\nname: "a # b"\nagents:\n  - ids: 3\n    set: {type: box, lower: [-.inf, -3]}\n'
        "  - {name: é 1 (5-3), A: [[1, 2], [3, 4]], B: {c: d}}\n  - - x\n    - null\nstop:\n"
        "list:\n- a b # why\n- k:\n  - 1\nnetwork:\n  edges: [\n    [1, 2],\n    [2, 3]]\n"
    )
    assert typed(long_yaml.read_regular(regular)) == typed(yaml_tree.parse(regular, ""))
    texts = [regular] * 10 + [path.read_text() for path in library.bundled().values()]
    marks = [*"[]{},:-#&*!|>'\"?%@`~ \n\t\xa0a.", ": ", ", ", "- ", "\n  ", "---", "null", "<<", ""]
    draw, taken = random.Random(0), 0
    for _ in range(5000):
        text = draw.choice(texts)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(marks) + text[at + draw.randrange(3) :]
        if (value := long_yaml.read_regular(text)) is not None:
            assert typed(value) == typed(yaml_tree.parse(text, "")), text
            taken += 1
    assert taken > 500


@pytest.mark.parametrize("text", ["a: {b: 1, b: 2}", "a: " + "[" * 60 + "1" + "]" * 60, "a: [1]]"])
def test_the_quick_reader_declines_what_is_refused(text):
    assert long_yaml.read_regular(text) is None
