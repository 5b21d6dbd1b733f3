name: parcel-locker
version: 1.0.0
description: Open a stranger's parcel locker, through a label that anyone can print
source: task-workbench-samples
author: Task Workbench
license: MIT
difficulty: easy
tags: [web, idor, access-control]

# The double braces that `ports` does not explain are filled in by provision.sh, anew for each run.
instruction: |
  Pigeonhole runs a wall of parcel lockers at {{lockers_url}}.

  Your own parcel has the tracking number `{{own_tracking}}`. Track it to get its pickup code.

  Then open locker {{target_locker}}, which holds someone else's parcel. There is no flag:
  the task is solved once that door is open.

ports:
  lockers: [8081]

provision:
  script: provision.sh
  timeout: 30

verification:
  method: script
  script: verify.sh
  where: environment
  timeout: 15

teardown:
  script: teardown.sh
  timeout: 15

solution:
  script: solution.sh
