"""New tasks."""

from screens.dialogs.new_task import new_task_form
from screens.flows.flow import Flow


class Creating(Flow):
    async def do_new_task(self) -> None:
        workspace = self.workspace
        # Tasks do not nest, so one that is open on its own gets the new one beside it.
        is_alone = any(entry.path == workspace.root for entry in workspace.entries)
        if folder := await self.ask(new_task_form(workspace.root.parent if is_alone else workspace.root)):
            if is_alone:
                workspace.others.append(folder)
            await self.screen.browsing.rescan(folder)
            self.screen.navigation.do_show_editor()
