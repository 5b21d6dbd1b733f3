"""Typing, problems, fixes, completion and the preview. None of it needs Docker."""

from tests.support.app import LARGE, SMALL, open_app
from tests.support.tasks import PLAIN, SERVED, write_task
from workbench.base.events import Output
from workbench.formats.flags import digest

MANIFEST, COMPOSE = "task.yaml", "docker-compose.yaml"


async def test_a_typo_is_underlined_explained_fixed_and_undone(tmp_path):
    async with open_app(write_task(tmp_path, SERVED), LARGE) as user:
        await user.sees("Save http://localhost:8000/flag")
        await user.press("enter")
        await user.edit("{{web_url}}", "{{web_ulr}}")
        await user.sees(
            "unknown-variable", "Did you mean web_url?", "▲ 6", "task.yaml*", "✗ web_ulr  unresolved"
        )
        area = user.main.editor.area
        assert [part.text for part in area.render_line(5) if part.style.underline] == ["web_ulr"]

        await user.press("f6", "?")
        await user.sees("unknown-variable (warning", "Bad, task.yaml", "Good, task.yaml")
        await user.press("escape", "enter")
        assert (user.app.focused, area.cursor_location) == (area, (5, 9))

        await user.press("f4")
        await user.sees_no("unknown-variable")
        assert area.text == SERVED[MANIFEST]
        await user.press("ctrl+z")
        await user.sees("unknown-variable")
    assert (tmp_path / MANIFEST).read_text() == SERVED[MANIFEST]


async def test_unsaved_files_are_linted_together_and_f2_goes_round_their_problems(tmp_path):
    async with open_app(write_task(tmp_path, SERVED)) as user:
        await user.click(COMPOSE)
        await user.edit("  web:", "  site:")
        await user.edit("working_dir", "working_dri")
        await user.sees("task.yaml:8:3 unknown-service", "docker-compose.yaml:4:5")
        visited = []
        for key in ("f2", "f2", "shift+f2"):
            await user.press(key)
            visited.append((user.main.bench.file.name, user.main.editor.area.cursor_location))
        assert visited[0] == (COMPOSE, (3, 4)) == visited[2]
        assert visited[1] != visited[0]


async def test_completion_indentation_and_help_while_typing(tmp_path):
    async with open_app(write_task(tmp_path, SERVED), SMALL) as user:
        area = user.main.editor.area
        await user.press("enter")
        area.move_cursor(area.document.end)
        await user.type("diff")
        await user.sees("difficulty  easy, medium or hard")
        await user.press("tab")
        await user.until(lambda: area.offers.display and area.offers.option_count == 3)
        await user.press("down", "enter")
        await user.type("\nteardown:\nx")
        assert area.text.endswith("difficulty: medium\nteardown:\n  x")
        await user.press("shift+tab")
        assert area.text.endswith("teardown:\nx")

        await user.press("backspace")
        area.move_cursor((5, 99))
        await user.sees("instruction What the agent is told")
        await user.type("{{web_po")
        await user.sees("web_port_8000")
        await user.press("tab")
        assert "answer.txt.{{web_port}}\n" in area.text


async def test_fixing_everything_and_hashing_the_flag(tmp_path):
    files = {"solution.sh": SERVED["solution.sh"].replace("\n", "\r\n").encode()}
    write_task(tmp_path, SERVED, files=files, edit=[(MANIFEST, "description", "descripton")])
    async with open_app(tmp_path, LARGE) as user:
        await user.sees("crlf-script", "unknown-key")
        await user.do("fix_all")
        await user.sees("No problems")
        await user.do("hash_flag")
        await user.press("ctrl+s")
        await user.sees_no("task.yaml*")
        assert (tmp_path / "solution.sh").read_bytes() == SERVED["solution.sh"].encode()
        hashed = SERVED[MANIFEST].replace("value: FLAG{downloaded}", f"hash: {digest('FLAG{downloaded}')}")
        assert (tmp_path / MANIFEST).read_text() == hashed

        await user.click("solution.sh  ─")
        await user.do("show_editor")
        await user.press("ctrl+z", "ctrl+s")
        await user.until(lambda: (tmp_path / "solution.sh").read_bytes() == files["solution.sh"])


async def test_find_goes_from_match_to_match(tmp_path):
    async with open_app(write_task(tmp_path)) as user:
        area = user.main.editor.area
        await user.press("enter", "ctrl+f")
        await user.type("script:")
        rows = [area.cursor_location[0]]
        for key in ("enter", "enter", "up"):
            await user.press(key)
            rows.append(area.cursor_location[0])
        assert rows == [8, 12, 8, 12]
        await user.press("escape")
        assert user.app.focused is area
        assert area.text == PLAIN[MANIFEST]


async def test_values_and_variants_can_be_tried_in_the_preview(tmp_path):
    variants = "instruction:\n- {id: open, text: 'Greet {{who}}.'}\n- {id: terse, text: 'Hi {{who}}!'}\n#"
    write_task(tmp_path, edit=[(MANIFEST, "instruction: |\n", variants)])
    async with open_app(tmp_path, SMALL) as user:
        await user.click("Preview »")
        await user.sees("Greet {{who}}.", "unresolved", "variant open")
        await user.press("t")
        await user.sees("Try values")
        await user.type("[/b]\n")
        await user.sees("Greet [/b].", "who  tried")
        await user.press("v")
        await user.sees("Pick a variant")
        await user.press("down", "enter")
        await user.sees("Hi [/b]!")
        assert (user.main.bench.options.variant, user.main.bench.options.variables) == (
            "terse",
            {"who": "[/b]"},
        )


async def test_a_very_long_file_can_be_edited(tmp_path):
    text = "".join(f"line {number}\t{'x' * 100}\n" for number in range(3000))
    async with open_app(write_task(tmp_path, files={"long.txt": text}) / "long.txt") as user:
        await user.press("enter")
        user.main.editor.go_to(2500)
        await user.type("a\nb")
        await user.sees("2500  a ", "2501  bline 2499")
        await user.press("ctrl+z", "ctrl+z", "ctrl+z")
        assert user.main.editor.area.text == text


async def test_markup_and_escape_codes_in_a_task_stay_text(tmp_path):
    files = {"verify.sh": "echo '\x1b[31m[/bold]\x07'\n"}
    write_task(
        tmp_path / "[b]x\x1b[2J",
        files=files,
        edit=[(MANIFEST, "drawer", "[/red]")],
        append={MANIFEST: "'[/x]': 1\n"},
    )
    async with open_app(tmp_path) as user:
        await user.sees("· [b]x", 'word "[/red]"', "unknown-key [/x]")
        await user.do("next_file")
        await user.sees("␛[31m[/bold]␇")
        assert "\x1b" not in user.text


async def test_without_docker_a_proof_says_so_and_editing_goes_on(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none.sock")
    async with open_app(write_task(tmp_path / "task")) as user:
        await user.press("f8")
        await user.told("No environment is up. F5 starts one.")
        assert (await user.run("f5")).cause == "docker_unavailable"
        await user.sees("docker_unavailable", "Next:", "! task")
        await user.edit("1.0.0", "one")
        await user.sees("invalid-value")


async def test_the_cursor_stays_in_sight_and_its_help_stays_true(tmp_path):
    write_task(tmp_path, SERVED, edit=[(MANIFEST, "ports:", "\n\n\n\nports:")])
    async with open_app(tmp_path, SMALL) as user:
        await user.press("enter")
        user.main.editor.area.move_cursor((15, 2))
        await user.sees("value: FLAG", "verification.value")
        user.main.running.feed(user.main.bench).emit(Output("web", ("one", "two", "three")))
        await user.sees("web one", "web three", "value: FLAG")
        (tmp_path / MANIFEST).write_text((tmp_path / MANIFEST).read_text().replace("value:", "hash:"))
        await user.sees("verification.hash The")
