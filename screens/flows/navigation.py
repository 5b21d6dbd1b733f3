"""Moving between the panes, and making room for the one that has the focus."""

from textual.widget import Widget

from screens.flows.flow import Flow
from screens.widgets.key_bar import focused_scopes
from workbench.base.verdicts import Evidence


class Navigation(Flow):
    def go_to(self, widget: Widget) -> None:
        screen = self.screen
        pane = _pane_of(widget)
        if screen.maximized not in (None, pane):
            screen.maximized = pane
        self.make_room(pane)
        screen.set_focus(widget)

    def make_room(self, pane: Widget | None) -> None:
        """On a small screen the preview takes the editor's place, and the run pane grows."""
        screen = self.screen
        if pane in (screen.editor, screen.preview):
            screen.set_class(pane is screen.preview, "-previewing")
        screen.set_class(pane is not None and pane.has_class("run"), "-inspecting")

    def reveal(self, scope: str) -> None:
        """Go to the pane that an action from the palette belongs to."""
        if scope not in focused_scopes(self.screen) and (show := getattr(self, f"do_show_{scope}", None)):
            show()

    def follow_focus(self) -> None:
        if self.screen.focused:
            self.make_room(_pane_of(self.screen.focused))

    def follow_evidence(self, evidence: Evidence) -> None:
        if evidence.path:
            self.screen.browsing.jump_to(self.bench.folder / evidence.path, evidence.line or 1)
            return
        run = self.screen.run
        if not run.logs.display:
            run.switch("logs")
        self.go_to(run.logs.view)
        run.logs.jump_to(evidence.source, evidence.time)

    def do_next_pane(self) -> None:
        self._cycle(1)

    def do_previous_pane(self) -> None:
        self._cycle(-1)

    def do_show_tasks(self) -> None:
        self.go_to(self.screen.tasks.view)

    def do_show_editor(self) -> None:
        self.go_to(self.screen.editor.area)

    def do_show_preview(self) -> None:
        self.go_to(self.screen.preview)

    def do_show_logs(self) -> None:
        self._show_run("logs")

    def do_show_diagnosis(self) -> None:
        self._show_run("diagnosis")

    def do_show_egress(self) -> None:
        self._show_run("egress")

    def do_maximise(self) -> None:
        screen = self.screen
        screen.maximized = None if screen.maximized or not screen.focused else _pane_of(screen.focused)

    def _show_run(self, view: str) -> None:
        self.screen.run.switch(view)
        self.go_to(self.screen.run.focus_target)

    def _cycle(self, step: int) -> None:
        screen, run = self.screen, self.screen.run
        problems = screen.editor.problem_list
        stops: list[Widget] = [
            screen.tasks.view,
            screen.editor.area,
            *[problems] * problems.can_focus,
            screen.preview,
        ]
        views = run.stops(self.bench.run)
        stops += views
        here = screen.focused
        near = [stop for stop in stops if here and _pane_of(stop) is _pane_of(here)]
        target = stops[(stops.index(here if here in stops else (near or stops)[0]) + step) % len(stops)]
        if target in views and not (target is run.logs.view and run.logs.display):
            run.switch(views[target])
        self.go_to(target)


def _pane_of(widget: Widget) -> Widget | None:
    panes = (node for node in widget.ancestors_with_self if node.has_class("pane"))
    return next((pane for pane in panes if isinstance(pane, Widget)), None)
