FROM workbench-toolbox
WORKDIR /app
COPY --chown=nobody:nogroup . .
USER nobody
CMD ["python3", "-u", "server.py"]
