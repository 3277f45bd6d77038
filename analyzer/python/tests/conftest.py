import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
ANALYZER = os.environ.get("ANALYZER", ROOT / "target/debug/analyzer")


@pytest.fixture(scope="session")
def analyzer():
    def run(*words):
        return subprocess.run([ANALYZER, *words], check=True, stdout=subprocess.PIPE).stdout

    return run


@pytest.fixture
def answer(analyzer):
    return lambda line, trace: json.loads(analyzer(*line.split(), trace, "--format", "json"))


@pytest.fixture
def build():
    return ROOT / "samples/build.trace.zst"


@pytest.fixture(scope="session")
def long_trace(analyzer, tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "zipf.trace.zst"
    analyzer("generate", "zipf:blocks=100000:requests=1000000", "-o", path)
    return path
