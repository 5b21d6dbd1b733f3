FROM workbench-toolbox
COPY repo /testbed
WORKDIR /testbed
# Fixed modes, names and dates give the same commit on every machine: the rows' base_commit.
RUN find . -type f -exec chmod 644 {} + \
 && export GIT_AUTHOR_DATE=2026-01-01T00:00:00Z GIT_COMMITTER_DATE=2026-01-01T00:00:00Z \
 && git init -q . && git add . \
 && git -c user.name=shortlink -c user.email=shortlink@example.test commit -qm "Shorten links"
