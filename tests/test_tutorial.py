"""The output that the tutorial shows is what its code prints."""

import doctest
import re
from pathlib import Path


def test_each_output_shown_is_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (Path(__file__).parent.parent / "docs" / "tutorial.md").read_text("utf-8")
    cells = re.findall(r"^```python\n((?:.*\n)*?)```\n(?:\n```text\n((?:.*\n)*?)```)?", text, re.MULTILINE)
    assert sum(bool(shown) for _, shown in cells) >= 5
    names = {}
    for code, shown in cells:
        exec(code, names)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
