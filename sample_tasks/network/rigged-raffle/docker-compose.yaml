services:
  raffle:
    build: ./raffle
    environment:
      PRIZE: FLAG{luck_is_linear}
    ports:
      - "4000:4000"
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/localhost/4000"]
      interval: 2s
      retries: 15
