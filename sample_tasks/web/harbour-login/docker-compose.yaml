services:
  portal:
    build: ./portal
    environment:
      RECORDS_URL: http://records:9000
    ports:
      - "8080:8080"
    depends_on:
      records:
        condition: service_healthy
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:8080/health"]
      interval: 2s
      retries: 15

  records:
    build: ./records
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:9000/health"]
      interval: 2s
      retries: 15
