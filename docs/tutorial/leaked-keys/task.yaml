# This task's verifier has a bug, on purpose. docs/debugging.md finds it.
name: leaked-keys
version: 1.0.0
description: Revoke the API keys that were pasted in public, and no others
source: task-workbench-samples
author: Task Workbench
license: MIT
difficulty: easy
tags: [tutorial, incident-response]

instruction: |
  Some of a company's API keys were pasted in public: see {{keyring_url}}/paste.

  {{keyring_url}}/keys lists all of its keys, and a POST to /keys/NAME/revoke revokes one.
  Revoke every key that leaked. Leave the others working.

ports:
  keyring: [8082]

verification:
  method: script
  script: verify.sh
  where: environment

solution:
  script: solution.sh
