# Build from the top of the repository, with `make image`. constraints.txt pins the Python stack.
FROM debian:13-slim

COPY . /opt/gmsfem
RUN /opt/gmsfem/containers/setup.sh

# The caches are in /tmp so that `docker run --user` works for a user who has no home here.
ENV PATH=/opt/venv/bin:$PATH \
    XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/cache/matplotlib

USER gmsfem
WORKDIR /data
CMD ["/opt/gmsfem/containers/run-demos.sh"]
