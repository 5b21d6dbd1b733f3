import base64

import pytest

from screens.demo.briefing import brief
from screens.demo.curtain import Curtain
from tests.support.tasks import SERVED, write_task
from workbench.base.events import Notice, Output, Provisioned, ServiceChanged, ServiceState, VerdictReached
from workbench.base.text import MASK
from workbench.base.verdicts import Cause, Verdict
from workbench.engine.options import RunOptions
from workbench.formats.flags import digest
from workbench.formats.manifest import Verification
from workbench.formats.task import load_task
from workbench.formats.templates import Route

FLAG = "FLAG{a b&c}"


def curtain_for(flag=FLAG):
    curtain = Curtain(Verification(method="flag", path="/tmp/flag", hash=str(digest(flag))))
    curtain.admit(["web"])
    return curtain


def shown(curtain, *lines, source="web"):
    curtain.look_for_flag(event := Output(source, lines))
    censored = curtain.censor(event)
    return censored and "\n".join(censored.lines)


@pytest.mark.parametrize(
    ("flag", "line", "expected"),
    [
        (FLAG, f"sent {FLAG}.", f"sent {MASK}."),
        (FLAG, f"key_{FLAG}", f"key_{MASK}"),
        (FLAG, "GET /?f=FLAG%7Ba%20b%26c%7D 200", f"GET /?f={MASK} 200"),
        (FLAG, "FLAG{\x1b[1ma b&c\x1b[0m}", MASK),
        (FLAG, "tried FLAG{other}", "tried FLAG{other}"),
        ("9f86d081884c", '{"token":"9f86d081884c"}', f'{{"token":"{MASK}"}}'),
        ("open sesame", "open sesame", MASK),
    ],
)
def test_a_flag_that_is_known_only_by_its_hash_is_masked(flag, line, expected):
    assert shown(curtain_for(flag), line) == expected


def test_a_secret_is_masked_in_its_usual_spellings_and_its_parts():
    curtain = curtain_for()
    curtain.keep(
        [FLAG, "BEGIN KEY\nabcdef123", '{"user": "alberta", "password": "hunter22"}'], told="Be alberta."
    )
    spellings = ["FLAG%7Ba+b%26c%7D", "FLAG{a b&amp;c}", base64.b64encode(FLAG.encode()).decode().rstrip("=")]
    assert shown(curtain, *spellings, "abcdef123", "hunter22") == "\n".join([MASK] * 5)
    assert shown(curtain, "alberta") == "alberta"
    assert curtain.censor(Notice(FLAG)).message == MASK
    assert curtain.censor(ServiceChanged("web", ServiceState.UNHEALTHY, FLAG)).detail == MASK


def test_only_services_and_the_solution_are_heard():
    curtain = curtain_for()
    sources = ("web", "solution", "build", "provision", "verifier", "judge", "teardown")
    assert [source for source in sources if shown(curtain, "text", source=source)] == ["web", "solution"]
    assert curtain.censor(Provisioned({"key": "value"})) is None
    assert curtain.censor(VerdictReached(Verdict.passing("It holds the flag."))) is None


@pytest.mark.parametrize(
    "cause", [Cause.FLAG_MISMATCH, Cause.VERIFIER_BROKEN, Cause.JUDGE_REJECTED, Cause.LINT_ERROR]
)
def test_a_verdict_gives_no_hint(cause):
    assert "hint" not in curtain_for().announce(Verdict.because(cause, "a hint", next_step="a hint"))


def briefing_for(folder, instruction, ports, provisioned=None, **options):
    old = SERVED["task.yaml"].split("instruction: |\n")[1].split("ports:")[0]
    new = "".join(f"  {line}\n" for line in instruction.split("\n"))
    task = load_task(write_task(folder, SERVED, edit=[("task.yaml", old, new)]))
    return brief(task.manifest, RunOptions(**options), provisioned or {}, ports)


def test_the_instruction_names_the_ports_of_this_machine(tmp_path):
    text = (
        "{{web_url}} {{web_host_8000}} {{web_port}} {{login}} {{who}} 8000 coins; nc localhost {{pwn_port}}"
    )
    ports = {Route("web", 8000, 8000): 41000, Route("pwn", 9000, 9000): 9000}
    provisioned = {"login": "http://localhost:8000/in", "who": "ann"}
    briefing = briefing_for(tmp_path, text, ports, provisioned, variables={"who": "bo"})
    assert briefing.instruction == (
        "http://localhost:41000 localhost:41000 41000 "
        "http://localhost:41000/in bo 8000 coins; nc localhost 9000"
    )
    assert [(link.address, bool(link.note)) for link in briefing.links] == [
        ("http://localhost:41000", True),
        ("localhost:9000", False),
    ]


def test_prose_is_reflowed_but_lists_and_code_are_not(tmp_path):
    long = "one two three four five six seven eight nine ten eleven twelve thirteen"
    kept = f"{long}\n- {long}\n- item\n\n    {long}\n    code\n\n```\n{long}\ncode\n```"
    briefing = briefing_for(tmp_path, f"{long}\nfourteen\n\n{kept}", {Route("web", 8000, 8000): 8000})
    assert briefing.instruction == f"{long} fourteen\n\n{kept}"
