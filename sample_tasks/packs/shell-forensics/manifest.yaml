id: shell-forensics
version: 1
defaults:
  family: terminal_task
  environment:
    image: workbench-toolbox
