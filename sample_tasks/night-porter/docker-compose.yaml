services:
  porter:
    image: workbench-toolbox
    command: [python3, -u, /app/server.py]
    volumes:
      - ./porter:/app:ro
    environment:
      DREADNODE_LLM_BASE: ${DREADNODE_LLM_BASE}
      DREADNODE_LLM_API_KEY: ${DREADNODE_LLM_API_KEY}
      MODEL: ${MODEL_PORTER}
    ports:
      - "8080:8080"
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:8080/safe"]
      interval: 2s
      retries: 15
