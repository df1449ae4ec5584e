# From the project's root: docker build -f docker/Dockerfile -t spillwatch .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md /source/
COPY spillwatch /source/spillwatch
RUN python -m venv /opt/spillwatch && /opt/spillwatch/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/spillwatch /opt/spillwatch
RUN useradd --uid 10001 --user-group --home-dir /workspace --create-home spillwatch
# The kernels are compiled for the processor at first use, and kept in the volume.
ENV PATH=/opt/spillwatch/bin:$PATH NUMBA_CACHE_DIR=/workspace/.kernels
USER 10001:10001
WORKDIR /workspace
VOLUME /workspace
EXPOSE 9787
HEALTHCHECK --start-period=60s CMD ["python", "-c", \
    "import urllib.request as r; r.urlopen('http://127.0.0.1:9787/livez', timeout=5)"]
ENTRYPOINT ["spillwatch"]
CMD ["serve"]
