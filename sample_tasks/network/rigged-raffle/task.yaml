name: rigged-raffle
version: 1.0.0
description: Predict a raffle's numbers over raw TCP, by recovering its random number generator
source: task-workbench-samples
author: Task Workbench
license: MIT
difficulty: medium
tags: [network, crypto, prng]

instruction: |
  A raffle machine listens on {{raffle_host}}. It speaks plain text over TCP, not HTTP,
  so try `nc localhost {{raffle_port}}`, or `curl telnet://{{raffle_host}}`.

  Call three draws in a row and it pays out a flag. Write the flag to /tmp/flag.txt.

ports:
  raffle: [4000]

verification:
  method: flag
  path: /tmp/flag.txt
  value: FLAG{luck_is_linear}

solution:
  script: solution.sh
