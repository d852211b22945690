"""The examples in the library's manual print what it says they do."""

import re

from tests.support import ROOT


def test_the_examples(capsys):
    page = (ROOT / "docs" / "library.md").read_text()
    examples = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", page, re.DOTALL)
    assert len(examples) == page.count("```python")
    assert len(list(filter(None, examples[0][0].splitlines()))) == 5
    names = {}
    for code, output in examples:
        exec(code, names)
        assert capsys.readouterr().out == output
