import argparse
import json

import pytest

from erm_gpu.cli import models
from erm_gpu.cli.catalogue import CATALOGUE
from erm_gpu.errors import ErmError


def run(*words):
    parser = argparse.ArgumentParser()
    models.register(parser.add_subparsers())
    arguments = parser.parse_args(["models", *words])
    arguments.run(arguments)


def test_the_list_names_every_model(capsys):
    run()
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[:-2]] == list(CATALOGUE)
    run("--json")
    assert [record["name"] for record in json.loads(capsys.readouterr().out)] == list(CATALOGUE)


def test_one_model(capsys):
    run("hq-chain")
    text = capsys.readouterr().out
    assert "--set q=0.7" in text and "open (default), ring" in text and "Batista and Somma" in text
    with pytest.raises(ErmError, match="Did you mean 'aklt'"):
        run("aktl")
