import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from workbench.sandbox.archives import walk

CHECKOUT = Path(__file__).parent.parent.parent


@pytest.mark.docker
def test_the_wheel_is_whole_and_proves_its_own_sample(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={tmp_path}"]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    sources = (path for package in ("workbench", "screens") for path in walk(CHECKOUT / package))
    shipped = [
        path.relative_to(CHECKOUT) for path in sources if path.is_file() and ".ruff_cache" not in path.parts
    ]
    assert [path for path in shipped if not (site / path).exists()] == []

    def python(*words):
        env = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, env=env, capture_output=True, text=True
        ).stdout

    samples = Path(python("-c", "import workbench.base.folders as f; print(f.samples_folder())").strip())
    assert samples.is_relative_to(site)
    assert json.loads(python("-m", "workbench", "prove", samples / "terminal", "--json"))["proven"]
