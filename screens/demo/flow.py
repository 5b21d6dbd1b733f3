"""Starts a demo from the main screen."""

from screens.flows.flow import Flow


class Demo(Flow):
    async def do_demo(self) -> None:
        from screens.demo.screen import DemoScreen
        from screens.demo.show import Show

        bench = self.bench
        if await self.screen.saving.save(bench.folder):
            self.screen.app.push_screen(DemoScreen(Show(self.screen.engine, bench.folder, bench.options)))

    can_demo = Flow.is_task

    def obstacle(self, name: str) -> str:
        return "A demo is of a single task, not a pack."
