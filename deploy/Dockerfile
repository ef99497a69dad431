# From the repository's root: docker build --file deploy/Dockerfile --tag streamdmo .
FROM python:3.12-slim

# Kernels for a generic processor, so that those compiled here also serve on the machine that runs the image.
ENV NUMBA_CACHE_DIR=/var/cache/streamdmo NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES="" \
    STREAMDMO_STATE=/var/lib/streamdmo STREAMDMO_HTTP=0.0.0.0:9753 PYTHONUNBUFFERED=1

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY streamdmo /source/streamdmo
COPY adapters /source/adapters
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && useradd --no-create-home --uid 10001 streamdmo \
    && install --directory --owner streamdmo "$NUMBA_CACHE_DIR" "$STREAMDMO_STATE"

USER 10001
RUN streamdmo compile

VOLUME /var/lib/streamdmo
EXPOSE 9753
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9753/healthz', timeout=3)"]
ENTRYPOINT ["streamdmo"]
CMD ["run", "/etc/streamdmo/problem.toml"]
