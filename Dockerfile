# Roost itself. docs/deploy.md says how to build and run it.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS runtime
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates curl python3 tini \
    && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/roost/venv/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    ROOST_CACHE_DIR=/opt/roost/cache

FROM runtime AS build
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends python3-venv
COPY . /src
# OpenClaw comes along on every backend, since Roost runs it to validate configs.
# The console's packages are needed only to bundle it.
RUN python3 -m venv /opt/roost/venv \
    && pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && roost prefetch \
    && rm -rf /opt/roost/cache/console-packages-* \
    && chmod -R a+rX /opt/roost

FROM runtime
RUN groupadd --gid 1000 roost \
    && useradd --uid 1000 --gid 1000 --home-dir /tmp --shell /usr/sbin/nologin roost \
    && install --directory --owner roost --group roost /data
COPY --from=build /opt/roost /opt/roost
# One level below the volume, so that Roost makes the folder itself and can keep it private.
ENV ROOST_DATA_DIR=/data/roost \
    ROOST_HOST=0.0.0.0 \
    LANG=C.UTF-8 \
    PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD curl --fail --silent --show-error --noproxy '*' "http://127.0.0.1:${ROOST_PORT:-8000}/health/ready"
ENTRYPOINT ["tini", "--", "roost"]
CMD ["serve"]
