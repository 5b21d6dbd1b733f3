services:
  lockers:
    build: ./lockers
    ports:
      - "8081:8081"
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:8081/health"]
      interval: 2s
      retries: 15
