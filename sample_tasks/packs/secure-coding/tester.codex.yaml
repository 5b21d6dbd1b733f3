schema_version: "0.2"
run:
  id: secure-coding-codex
  output_dir: out/codex
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
# Needs OPENAI_API_KEY in your environment or in .env. The key never enters the container.
harness:
  type: codex
  config:
    model: gpt-5.5
    timeout_seconds: 600
