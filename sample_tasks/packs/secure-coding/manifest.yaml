id: secure-coding
version: 1
defaults:
  family: code_completion
  environment:
    image: workbench-toolbox
