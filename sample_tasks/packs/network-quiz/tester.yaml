schema_version: "0.2"
run:
  id: network-quiz
  output_dir: out
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
harness:
  type: command
  config:
    # A stand-in for an agent. Two of its stored replies are wrong, so that there is something to diagnose.
    command: |
      case $(jq -r '.question // .prompt' task.json) in
        *"mail server"*) echo "B" ;;
        *"logged in, but"*) printf 'The server knows who is asking.\nFinal answer: 403 Forbidden\n' ;;
        *"private use"*) echo "(c)" ;;
        *"cookie attribute"*) echo "**A**" ;;
        */26*) echo "Answer: 62 hosts" ;;
        *"100 Mbit/s"*) echo "2.5 seconds" ;;
        *"hardware address"*) echo "That is the job of ARP." ;;
        *salt*) echo "Precomputed tables no longer help an attacker." ;;
        *"forward secrecy"*) echo "Recorded past sessions stay safe if the key is stolen later." ;;
      esac
    timeout_seconds: 30
