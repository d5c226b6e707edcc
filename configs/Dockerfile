# From the checkout: docker build -f configs/Dockerfile -t covey-slam:local .
FROM debian:bookworm-slim AS build
ARG EXTRAS=ros
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates python3-venv
RUN python3 -m venv /opt/covey
COPY pyproject.toml README.md LICENSE /source/
COPY protocol /source/protocol
COPY perception /source/perception
COPY agent /source/agent
RUN /opt/covey/bin/pip install --no-cache-dir "/source[$EXTRAS]"

FROM debian:bookworm-slim
ARG EXTRAS=ros
RUN case "$EXTRAS" in *perception*) \
        libraries="libusb-1.0-0 libgl1 libegl1 libx11-6 libudev1 libidn2-0 libgomp1";; \
    esac \
    && apt-get update \
    && apt-get install -y --no-install-recommends python3 $libraries \
    && rm -rf /var/lib/apt/lists/*
RUN groupadd --gid 10001 covey \
    && useradd --uid 10001 --gid covey --home-dir /var/lib/covey covey \
    && install -d -o covey -g covey -m 750 /var/lib/covey /run/covey
COPY --from=build /opt/covey /opt/covey
ENV PATH=/opt/covey/bin:/usr/bin:/bin MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s CMD ["covey", "status"]
CMD ["covey", "run"]
