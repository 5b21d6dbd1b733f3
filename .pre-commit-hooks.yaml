- id: workbench-lint
  name: workbench lint
  description: Find mistakes in tasks and packs
  entry: workbench lint
  language: python
  # Deleting a script or editing a Dockerfile can break a task too, so every task is checked.
  pass_filenames: false
  always_run: true
