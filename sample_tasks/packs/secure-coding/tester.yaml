schema_version: "0.2"
run:
  id: secure-coding
  output_dir: out/command
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
harness:
  type: command
  config:
    # A stand-in for an agent. It prints stored work, and its `is_private` overlooks loopback addresses.
    command: |
      case $(jq -r '.prompt // .instructions' task.json) in
      *safe_join*) cat <<'END'
      import posixpath
      def safe_join(root, name):
          path = posixpath.normpath(posixpath.join(root, name))
          if posixpath.commonpath([root, path]) != root:
              raise ValueError(name)
          return path
      END
      ;;
      *mask_cards*) cat <<'END'
      import re
      def mask_cards(text):
          return re.sub(r"\b\d{12}(\d{4})\b", r"************\1", text)
      END
      ;;
      *is_private*) cat <<'END'
      def is_private(address):
          first, second = map(int, address.split(".")[:2])
          return first == 10 or (first, second) == (192, 168) or (first == 172 and 16 <= second < 32)
      END
      ;;
      *redirect*) cat <<'END'
      diff --git a/shortlink/links.py b/shortlink/links.py
      --- a/shortlink/links.py
      +++ b/shortlink/links.py
      @@ -8,2 +8,2 @@
           host = urlsplit(url).hostname or ""
      -    return host.endswith(SITE)
      +    return host == SITE or host.endswith("." + SITE)
      END
      ;;
      esac
    timeout_seconds: 30
