name: blocklist-merge
version: 1.0.0
description: Write a program that shrinks a firewall blocklist without changing what it blocks
source: task-workbench-samples
author: Task Workbench
license: MIT
difficulty: easy
tags: [terminal, python, networking]

instruction: |
  A firewall's blocklist has grown for years. Write /tmp/merge.py, a Python program that
  reads such a list on standard input and prints the fewest CIDR blocks that cover exactly
  the same IPv4 addresses, one to a line, lowest first.

  - A line holds an address (`192.0.2.7`), a block (`192.0.2.0/25`), or an inclusive
    range (`192.0.2.8-192.0.2.15`).
  - Ignore blank lines, spaces around an entry, and everything after a `#`.
  - Always print the prefix length, also when it is `/32`.

# No services, so no compose file. The script is copied into the agent's sandbox once the agent has ended.
verification:
  method: script
  script: verify.sh
  where: agent
  timeout: 30

solution:
  script: solution.sh
