import pytest

from tests.support.packs import FIX, REPOSITORY, choice, code, patch, terminal, write_pack
from tests.support.tasks import write_task
from workbench.base.events import discard
from workbench.engine.packs.proof import overall, prove_pack
from workbench.engine.records import last_verdicts
from workbench.formats.packs.scaffold import pack_files


async def causes(folder, **options):
    return {proof.row: proof.verdict.cause for proof in await prove_pack(folder, discard, 3, **options)}


def free(name, reference):
    hidden = {"rubric": {"accepted_answers": ["less dense"]}, "reference_answer": reference}
    return {"id": name, "family": "free_response", "input": {"prompt": "Why does ice float?"}, "eval": hidden}


async def test_text_rows_are_proved_without_docker(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/no.sock")
    write_pack(
        tmp_path,
        [choice("a", answer=1), free("good", "It is less dense."), free("bad", "Magic."), free("none", None)],
    )
    assert await causes(tmp_path) == {
        "a": None,
        "good": None,
        "bad": "verifier_rejected",
        "none": "no_solution",
    }
    assert last_verdicts()[tmp_path].verdict.message == "2 of 4 rows proven."
    write_pack(tmp_path, [code("c", "Write it.")])
    assert await causes(tmp_path) == {"": "docker_unavailable"}


async def test_a_pack_with_errors_is_not_tried(tmp_path):
    verdict = overall(await prove_pack(write_pack(tmp_path, [choice("a", answer=9)]), discard))
    assert verdict.cause == "lint_error"
    assert "tasks.jsonl:1:" in verdict.evidence[0].text


@pytest.mark.docker
async def test_each_way_in_which_a_row_is_not_proven(tmp_path):
    rows = [
        code("starter-passes", "Write it.", canonical_solution="def double(n): return 2 * n"),
        code("wrong-reference", "Write it.", reference_solution="def double(n): return n"),
        patch("always-green", "Fix it.", tests={"command": "true"}, gold_patch=FIX),
        terminal("no-reference", "Do it."),
        terminal("crashes", "Do it.", metadata={"reference_solution": "exit 3"}),
    ]
    rows[0]["input"]["starter_code"] = "def double(n): return 8"
    write_pack(tmp_path, rows, files={"image/Dockerfile": REPOSITORY, "hidden/check.sh": "[ -f done ]\n"})
    assert await causes(tmp_path) == {
        "starter-passes": "passes_unsolved",
        "wrong-reference": "verifier_rejected",
        "always-green": "passes_unsolved",
        "no-reference": "no_solution",
        "crashes": "solution_failed",
    }


@pytest.mark.docker
@pytest.mark.parametrize(
    "dockerfile",
    ["FROM scratch\nCOPY Dockerfile /\n", 'FROM workbench-toolbox\nRUN rm "$(command -v sleep)"\n'],
    ids=["empty", "without-sleep"],
)
async def test_an_image_that_cannot_run_is_blamed_in_every_family(tmp_path, dockerfile):
    rows = [
        code("code", "Write it."),
        patch("patch", "Fix it.", gold_patch=FIX),
        terminal("terminal", "Do it."),
    ]
    for row in rows:
        row["environment"] = row.get("environment", {}) | {"build": "image"}
    write_pack(tmp_path, rows, files={"image/Dockerfile": dockerfile, "hidden/check.sh": "[ -f done ]\n"})
    assert await causes(tmp_path) == dict.fromkeys(("code", "patch", "terminal"), "image_unavailable")


@pytest.mark.docker
async def test_a_new_pack_proves(tmp_path):
    write_task(tmp_path, pack_files("mine", "workbench-toolbox"))
    assert await causes(tmp_path) == {"ssh-port": None, "bits-in-ipv6": None, "add-up": None}
