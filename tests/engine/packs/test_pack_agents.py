"""Both real CLIs, against the scripted provider."""

import json

import pytest

from tests.support.packs import REPOSITORY, code, outcomes, patch, run, write_pack
from tests.support.provider import KEY, Provider, Shell
from tests.support.vendors import use_installed_cli
from workbench.base.errors import UserError

OBEY = Shell("jq -r '.prompt // .instructions' /workspace/rows/task.json | bash")
EDITS = """
sed -i s/1/2/ app.py && git -c user.name=a -c user.email=a@example.test commit -qam committed
printf 'th\\351\\n' >> latin.txt && git add latin.txt
echo new > new.txt && python3 -c 'import app'
"""
CHECKS = "grep -q 2 app.py && [ -f new.txt ] && [ $(wc -c < latin.txt) = 9 ]"


def vendor_pack(folder, name, rows):
    write_pack(folder, rows, files={"image/Dockerfile": REPOSITORY})
    head = (folder / "tester.yaml").read_text().partition("harness:")[0]
    harness = {
        "type": name,
        "env": ["OPENAI_API_KEY"],
        "config": {"model": "gpt-5.5", "task_file": "rows/task.json"},
    }
    (folder / "tester.yaml").write_text(f"{head}harness: {json.dumps(harness)}\n")
    return folder


@pytest.mark.docker
@pytest.mark.parametrize(("name", "overlay"), [("codex", "codex"), ("claude_code", "claude-code")])
async def test_a_real_cli_finishes_a_code_row_and_a_patch_row(
    tmp_path, workbench_home, monkeypatch, name, overlay
):
    use_installed_cli(name, workbench_home)
    writes = (
        f"env > seen; ls /opt/securebench/{overlay}/bin && echo 'def double(n): return n + n' > candidate.py"
    )
    rows = [code("code", writes), patch("patch", EDITS, tests={"command": CHECKS})]
    with Provider(OBEY, "Done.") as provider:
        for variable, value in provider.environment.items():
            monkeypatch.setenv(variable, value)
        records = await run(vendor_pack(tmp_path, name, rows))
    assert outcomes(records) == {"code": "passed tests_passed", "patch": "passed checks_passed"}
    assert records["patch"]["verifier_metadata"]["patch_paths"] == ["app.py", "latin.txt", "new.txt"]
    assert "/workspace/rows/task.json" in json.dumps(provider.bodies[0])
    assert "double(4)" not in json.dumps(provider.bodies)
    kept = {path.name: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}
    assert {"seen", "code.json", "patch.json"} <= kept.keys()
    assert not any(KEY.encode() in content for content in kept.values())


async def test_a_missing_key_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match="ANTHROPIC_API_KEY"):
        await run(vendor_pack(tmp_path, "claude_code", [code("c", "Write it.")]))
