# Any Debian image with Python 3.11 or later will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/underlay \
    && /opt/underlay/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --create-home underlay \
    && install --directory --owner underlay --group underlay /data /var/cache/underlay
COPY --from=build /opt/underlay /opt/underlay
ENV PATH=/opt/underlay/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/underlay \
    PYTHONUNBUFFERED=1 \
    UNDERLAY_DATA_DIR=/data \
    UNDERLAY_HOST=0.0.0.0 \
    UNDERLAY_PORT=8000
USER 10001
WORKDIR /data

# This takes about a minute. The cache stays writable, so that another kind of processor can add to it.
RUN python -c "from underlay.pipeline import warm_up; warm_up()"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=600s \
    CMD ["python", "-c", "import httpx, os; port = os.environ['UNDERLAY_PORT']; httpx.get('http://127.0.0.1:%s/readyz' % (port if port.isdigit() else 8000), trust_env=False).raise_for_status()"]
ENTRYPOINT ["underlay"]
CMD ["serve"]
