schema_version: "0.2"
run:
  id: secure-coding-claude-code
  output_dir: out/claude-code
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
# Needs ANTHROPIC_API_KEY in your environment or in .env. The key never enters the container.
harness:
  type: claude_code
  config:
    model: sonnet
    timeout_seconds: 600
