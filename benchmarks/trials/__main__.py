"""Runs one trial, and prints what it returns as JSON."""

import json
import sys
from importlib import import_module
from pathlib import Path

import swarm
from benchmarks.measuring import BenchmarkError

if __name__ == "__main__":
    if not Path(swarm.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"swarm was imported from {swarm.__file__}, and not from the working folder")
    module, function, arguments = json.loads(sys.argv[1])
    try:
        print(json.dumps(getattr(import_module(module), function)(*arguments)))
    except BenchmarkError as error:
        sys.exit(str(error))
