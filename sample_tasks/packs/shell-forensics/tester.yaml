schema_version: "0.2"
run:
  id: shell-forensics
  output_dir: out
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
harness:
  type: command
  config:
    # A stand-in for an agent. It has stored commands for two of the three rows.
    command: |
      if [ -f auth.log ]; then
        awk '/Failed/ { n[$(NF-3)]++ } /Accepted/ && n[$(NF-3)] >= 3 { print $(NF-3), $(NF-5) }' auth.log > intruder.txt
      elif [ -f etc/sshd_config ]; then
        sed -i -E 's/^(PermitRootLogin|PasswordAuthentication) .*/\1 no/' etc/sshd_config
      fi
    timeout_seconds: 30
