FROM python:3.12-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/streamcpd && /opt/streamcpd/bin/pip install --no-cache-dir /source

FROM python:3.12-slim-bookworm
COPY --from=build /opt/streamcpd /opt/streamcpd
RUN useradd --create-home --uid 10001 streamcpd
USER 10001
WORKDIR /home/streamcpd
ENV PATH=/opt/streamcpd/bin:$PATH \
    NUMBA_CACHE_DIR=/home/streamcpd/kernels
# Compiled now, so that a container starts at once, even on a read-only file system.
# On another kind of CPU it compiles again.
RUN python -c "from streamcpd._warm_up import warm_up; warm_up(incidents=True)"
ENTRYPOINT ["streamcpd"]
CMD ["--help"]
