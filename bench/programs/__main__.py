"""`python -m bench.programs MODULE.FUNCTION KEYWORDS` prints the function's answer as JSON."""

import argparse
import importlib
import json

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("keywords", type=json.loads)
    parser.add_argument("--backend")
    arguments = parser.parse_args()
    module, function = arguments.name.split(".")
    keywords = arguments.keywords | ({"backend": arguments.backend} if arguments.backend else {})
    print(json.dumps(getattr(importlib.import_module(f"bench.programs.{module}"), function)(**keywords)))
