"""The output and the messages that the manual shows are the ones that the package gives."""

import ast
import doctest
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_each_output_shown_is_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    cells = re.findall(r"^```python\n((?:.*\n)*?)```\n(?:\n```text\n((?:.*\n)*?)```)?", text, re.MULTILINE)
    assert sum(bool(shown) for _, shown in cells) >= 5
    names = {}
    for code, shown in cells:
        exec(code, names)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


def test_each_message_of_the_troubleshooting_page_exists():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "erm_gpu").rglob("*.py"))
    texts = [str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    cells = re.findall(
        r"^\| (\*.*?) \|", (ROOT / "docs" / "troubleshooting.md").read_text("utf-8"), re.MULTILINE
    )
    quoted = re.findall(r"\*(.*?)\*", "\n".join(cells))
    assert quoted and [words for words in quoted if not any(words in text for text in texts)] == []
