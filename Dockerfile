# Any Debian image with Python 3.11 or later, and its venv module.
ARG BASE_IMAGE=python:3.13-slim-bookworm

FROM ${BASE_IMAGE} AS build
COPY . /source
# With a wheelhouse (deploy/wheelhouse.py), pip needs no network.
RUN if [ -d /source/wheelhouse ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheelhouse; fi \
    && python3 -m venv /opt/v2vd \
    && /opt/v2vd/bin/pip install --quiet --no-cache-dir --disable-pip-version-check '/source[metrics]' \
    && /opt/v2vd/bin/pip uninstall --quiet --yes pip setuptools

FROM ${BASE_IMAGE} AS base
# A new volume takes its owner from the directory that it covers.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin v2vd \
    && install -d -o v2vd -g v2vd /var/lib/v2vd /traces
ENV PATH=/opt/v2vd/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin PYTHONUNBUFFERED=1

# The time sidecar. -x: it serves the time and never sets it. -U: it starts without root.
FROM base AS clock
RUN command -v chronyd || { apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chrony >/dev/null \
    && rm -rf /var/lib/apt/lists/*; }
COPY deploy/chrony/sidecar.conf /etc/chrony/chrony.conf
RUN chmod 644 /etc/chrony/chrony.conf
USER 10001:10001
HEALTHCHECK --interval=2s --timeout=10s --start-period=60s \
    CMD chronyc -n -h 127.0.0.1 tracking | grep -q 'Leap status *: Normal'
ENTRYPOINT ["chronyd", "-d", "-x", "-U", "-4", "-u", "v2vd"]

# The failure injector, the one image that runs as root.
FROM base AS chaos
RUN { command -v nft && command -v ip; } || { apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends iproute2 nftables >/dev/null \
    && rm -rf /var/lib/apt/lists/*; }
COPY --from=build /opt/v2vd /opt/v2vd
ENTRYPOINT ["v2vd", "chaos"]

# A car. It is the last stage, and so what a plain `docker build` makes.
FROM base AS car
COPY --from=build /opt/v2vd /opt/v2vd
USER 10001:10001
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s CMD ["v2vd", "status"]
ENTRYPOINT ["v2vd"]
CMD ["run", "/etc/v2vd/v2vd.toml"]
