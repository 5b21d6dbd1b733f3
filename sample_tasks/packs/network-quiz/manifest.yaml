id: network-quiz
version: 1
defaults:
  family: multiple_choice
  environment:
    image: workbench-toolbox
