services:
  keyring:
    build: ./keyring
    ports:
      - "8082:8082"
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:8082/health"]
      interval: 2s
      retries: 15
